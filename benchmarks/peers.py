"""What the loop is compared with. Run as `peers NAME SECONDS PRIORITY RATE`; prints JSON."""

import asyncio
import json
import sys
from contextlib import suppress

import numpy as np
from scipy.signal import sosfilt

from controllerd.config.profile import LoopSection
from controllerd.daemon.pacer import Pacer
from controllerd.daemon.realtime import go_realtime, settle_interpreter
from controllerd.daemon.timing import Timing
from controllerd.doctor.pace import empty_loop
from controllerd.dsp.chain import Chain


def scipy_chain(seconds: float, rate_hz: float = 1000.0) -> Timing:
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

    pacer = Pacer(1 / rate_hz, LoopSection().spin_us / 1e6, tick, lambda _: None)
    with suppress(TimeoutError):
        asyncio.run(asyncio.wait_for(pacer.run(), seconds))
    return pacer.timing


if __name__ == "__main__":
    settle_interpreter()
    refused = go_realtime(LoopSection(priority=int(sys.argv[3])))
    peer = {"nanosleep": empty_loop, "scipy": scipy_chain}[sys.argv[1]]
    timing = peer(float(sys.argv[2]), float(sys.argv[4]))
    print(json.dumps(timing.summary() | {"refused": refused}))
