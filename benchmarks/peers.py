"""What the loop is compared with. Run as `peers NAME SECONDS PRIORITY`; prints timing as JSON."""

import asyncio
import ctypes
import json
import sys
import time
from contextlib import suppress

import numpy as np
from scipy.signal import sosfilt

from controllerd.dsp.chain import Chain
from controllerd.runtime.pacer import Pacer, catch_up
from controllerd.runtime.profile import LoopSection
from controllerd.runtime.realtime import go_realtime, settle_interpreter
from controllerd.runtime.timing import Timing

PERIOD_S = 1e-3
TIMER_ABSTIME = 1


def nanosleep(seconds: float) -> Timing:
    """An empty loop that counts lateness and missed ticks as the daemon does."""
    sleep, when, timing = ctypes.CDLL(None).clock_nanosleep, (ctypes.c_long * 2)(), Timing(1000)
    start, index = time.monotonic() + 0.01, 0
    while index * PERIOD_S < seconds:
        due = start + index * PERIOD_S
        when[0], when[1] = divmod(int(due * 1e9), 10**9)
        sleep(time.CLOCK_MONOTONIC, TIMER_ABSTIME, when, None)
        lateness = max(0.0, time.monotonic() - due)
        timing.lateness.add(lateness)
        timing.ticks += 1
        timing.missed += catch_up(index, lateness, PERIOD_S) - index
        index = catch_up(index, lateness, PERIOD_S) + 1
    return timing


def scipy_chain(seconds: float) -> Timing:
    """Envelope and NLMap alone, 8 channels at 2 kHz, under the daemon's own pacer."""
    rng = np.random.default_rng(0)
    before, after = Chain().design(2000)
    states = [np.zeros((len(sos), 2, 8)) for sos in (before, after)]
    raw, gains = 1e-4 * rng.normal(size=(2, 8)), rng.normal(size=(2, 8))
    rest, span, shapes = np.full(8, 1e-6), np.full(8, 1e-3), np.full(8, -1.5)
    full = np.expm1(shapes)

    def tick(index: int, now: float) -> None:
        band, states[0] = sosfilt(before, raw, axis=0, zi=states[0])
        low, states[1] = sosfilt(after, np.abs(band), axis=0, zi=states[1])
        gains @ (np.expm1(shapes * np.maximum(0, (low[-1] - rest) / span)) / full)

    pacer = Pacer(PERIOD_S, LoopSection().spin_us / 1e6, tick, lambda _: None)
    with suppress(TimeoutError):
        asyncio.run(asyncio.wait_for(pacer.run(), seconds))
    return pacer.timing


if __name__ == "__main__":
    settle_interpreter()
    refused = go_realtime(LoopSection(priority=int(sys.argv[3])))
    peer = {"nanosleep": nanosleep, "scipy": scipy_chain}[sys.argv[1]]
    print(json.dumps(peer(float(sys.argv[2])).summary() | {"refused": refused}))
