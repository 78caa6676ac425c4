"""What the daemon asks of Linux and of the interpreter. Refusals cost timing, not safety."""

import ctypes
import gc
import importlib
import os
import sys

from controllerd.config.profile import LoopSection
from controllerd.hal.worker import PRIORITY, Worker
from controllerd.kernel_cache import ready_compiler

MCL_CURRENT, MCL_ONFAULT = 1, 4
SWITCH_INTERVAL_S = 50e-6
"""The longest that another Python thread may keep the tick waiting."""
USED_LIVE = ("scipy.interpolate", "scipy.optimize", "scipy.signal")
"""SciPy imports each on first use, which could otherwise come with a `load`, a `set` or a cue."""


def settle_interpreter() -> None:
    """Before any device is open: importing or collecting would outlast a device's time-out."""
    for module in USED_LIVE:
        importlib.import_module(module)
    ready_compiler()
    freeze_heap()
    sys.setswitchinterval(SWITCH_INTERVAL_S)


def freeze_heap() -> None:
    """A collection stops every thread, for as long as it takes to search what is not frozen."""
    gc.collect()
    gc.freeze()


def go_realtime(loop: LoopSection) -> list[str]:
    """Apply to the calling thread. Returns what was refused, each with its mend."""
    if not loop.priority:
        return []
    refused = []
    try:
        # Threads started later must not inherit the priority.
        policy = os.SCHED_FIFO | os.SCHED_RESET_ON_FORK
        os.sched_setscheduler(0, policy, os.sched_param(loop.priority))
    except OSError:
        refused.append(f"SCHED_FIFO; raise this user's rtprio limit to {loop.priority}")
    # Unasked, an ordinary thread is better left free to move off a busy core.
    if loop.cpu is not None or not refused:
        cpu = max(os.sched_getaffinity(0)) if loop.cpu is None else loop.cpu
        try:
            os.sched_setaffinity(0, {cpu})
        except OSError:
            refused.append(f"pinning to CPU {cpu}; choose another with loop.cpu")
    if ctypes.CDLL(None).mlockall(MCL_CURRENT | MCL_ONFAULT) != 0:
        refused.append("locked memory; set this user's memlock limit to unlimited")
    return refused


def raise_workers() -> None:
    """Give the drivers' threads a real-time priority, if the calling thread has a higher one."""
    if os.sched_getparam(0).sched_priority > PRIORITY:
        Worker.go_realtime()
