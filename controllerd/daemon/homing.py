"""Gives incremental encoders their zero, while their joints rest where the profile says."""

import math
from collections.abc import Sequence

import numpy as np

from controllerd.errors import BadInput, Failure, suggest
from controllerd.hal import Channel, units
from controllerd.loop.sensors import locate
from controllerd.loop.tick import Controller
from controllerd.safety.state_machine import State

STILL_S, STILL_DEG = 0.5, 1.0
"""A joint that stays within this much for this long is at rest."""
SETTLE_S = 0.2
"""For the checks and the watches to forget the old zero, before a mode can start."""


def encoders_to_home(controller: Controller, joints: Sequence[str]) -> list[str]:
    """Those of these joints, or else all that have lost their zero.

    One that is homed must be named, or a second `home` in mid-range would spoil its zero.
    """
    known = [name.removeprefix("encoder.") for name in controller.devices.incremental]
    if not known:
        raise BadInput(
            "this rig has no incremental encoder to home; give one a home_deg under its "
            "device's `corrections`"
        )
    for joint in joints:
        if joint not in known:
            raise BadInput(f"{joint!r:.60} has no encoder with a home_deg; {suggest(joint, known)}")
    return [f"encoder.{joint}" for joint in dict.fromkeys(joints)] or controller.devices.unhomed


def check_idle(controller: Controller) -> None:
    supervisor = controller.supervisor
    if supervisor.state is State.FAULT:
        raise Failure(f"cannot home: a fault is latched ({supervisor.cause}); `reset` first")
    if supervisor.law_in_charge or supervisor.outputs_on:
        raise Failure("cannot home with the rig running; `mode idle`, and wait until it is lowered")


def error_at_rest(controller: Controller, encoder: str, since: float) -> float:
    """How much more than its home angle the encoder has read since then, in radians."""
    devices = controller.devices
    ((stream, column),) = locate(devices.streams, [Channel(encoder, units.RADIAN)])
    rows = stream.rows(max(0, stream.seen - math.ceil(STILL_S * stream.rate_hz)), stream.seen)
    angles = rows[rows[:, -1] >= since, column]
    if len(angles) < STILL_S * stream.rate_hz / 2:
        raise Failure(f"cannot home: {encoder} has sent too few readings; try again in a moment")
    moved_deg = math.degrees(np.ptp(angles))
    if not moved_deg <= STILL_DEG:
        raise Failure(
            f"cannot home: {encoder} moved by {moved_deg:.1f} deg; rest the joint on its end stop "
            "or in its pose, hold it still, and try again"
        )
    return float(angles.mean()) - devices.incremental[encoder].homes_rad[encoder]
