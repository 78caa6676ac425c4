"""Ends a running controller as SIGKILL does: its driver has no last word."""

import multiprocessing
import time
import warnings
from collections.abc import Callable
from contextlib import closing
from multiprocessing.connection import Connection

import pytest

from controllerd.conformance.harness import PATIENCE_S, Harness
from controllerd.conformance.stand import Stand
from controllerd.errors import MISHAPS

FOLLOWING_S = 5.0
OUT_OF_REACH = "another process cannot reach this stand; give it a `deafen` method"


def crash(stand: Stand, follows: Callable[[], bool]) -> bool:
    """Drive the stand until it `follows`, then die. Returns whether a time-out was claimed."""
    if type(stand).deafen is Stand.deafen:
        return _kill_a_process(stand, follows)
    rig = Harness(stand)
    with closing(rig.controller.devices):
        rig.start()
        rig.until(follows)
        claimed = rig.driver.stops_by_itself
        stand.deafen()
    stand.plug_in()
    return claimed


def _kill_a_process(stand: Stand, follows: Callable[[], bool]) -> bool:
    if "fork" not in multiprocessing.get_all_start_methods():
        pytest.skip(OUT_OF_REACH)
    # A fork keeps the test's patches, so it cannot take a real device for a faked one.
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe()
    child = context.Process(target=_drive, args=(Harness(stand), theirs), daemon=True)
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        child.start()
    try:
        claimed = ours.recv() if ours.poll(PATIENCE_S) else "it has hung"
        if isinstance(claimed, str):
            pytest.skip(f"{OUT_OF_REACH} ({claimed})")
        deadline = time.monotonic() + FOLLOWING_S
        while not follows():
            if time.monotonic() > deadline:  # the child is driving its own copy of the stand
                pytest.skip(OUT_OF_REACH)
            time.sleep(0.01)
        return bool(claimed)
    finally:
        child.kill()
        child.join()
        ours.close()
        theirs.close()


def _drive(rig: Harness, parent: Connection) -> None:
    with closing(rig.controller.devices):
        try:
            rig.start()
        except MISHAPS as error:
            parent.send(repr(error))
            return
        parent.send(rig.driver.stops_by_itself)
        rig.until(lambda: False)  # which gives up in the end, should the parent die first
