"""Tells a working electrode from a dead, clipped, disturbed or broken one."""

import math
from typing import Any

from pydantic import Field

from controllerd.compiled import Records, kernel, records
from controllerd.dsp.blanking import MAX_BURDEN
from controllerd.dsp.hum import HUM_BLOCKS
from controllerd.settings import NonNegative, Positive, Settings

GOOD, NON_FINITE, FLAT, SATURATED, ARTEFACTS, MAINS = range(6)
VERDICTS = ("good", "non_finite", "flat", "saturated", "artefacts", "mains")
MENDS = {
    "non_finite": "check the sensor's radio link or cable",
    "flat": "switch the sensor on, and check which input it is on",
    "saturated": "press the electrode on, or check `scale` and emg.quality.clip_mv",
    "artefacts": "stop any stimulator, press the electrode on, and check the radio link",
    "mains": "clean the skin, and check the reference and the chain's mains_hz",
}

CLIP_WINDOW_S = 0.05


class Quality(Settings):
    clip_mv: Positive = Field(10.0, description="Just inside the amplifier's range")
    max_clipped_share: float = Field(0.25, gt=0, lt=1, description="Of the last 50 ms")
    max_envelope_mvc: float = Field(3.0, ge=1, le=10)
    flat_uv: NonNegative = Field(0.05, description="A channel that moves no more is flat")
    flat_ms: float = Field(100.0, ge=5, le=1000)
    recovery_ms: float = Field(500.0, ge=100, le=10_000, description="Clean time to be good again")

    def monitors(self, channels: int, rate_hz: float, raw: bool) -> Records:
        """The state that `judge` keeps, one row a channel."""
        return records(
            channels,
            raw=raw,
            clip=self.clip_mv * 1e-3 if raw else math.inf,
            clip_weight=1 - math.exp(-1 / (CLIP_WINDOW_S * rate_hz)),
            max_clipped_share=self.max_clipped_share,
            max_envelope=self.max_envelope_mvc,
            flat_band=self.flat_uv * 1e-6 if raw else 0.0,
            flat_samples=max(2, round(self.flat_ms * 1e-3 * rate_hz)),
            recovery_samples=max(1, round(self.recovery_ms * 1e-3 * rate_hz)),
            clipped_share=0.0,
            anchor=math.inf,
            still_for=0,
            recovering_for=0,
            verdict=GOOD,
        )


@kernel
def judge(monitor: Any, guard: Any, x: float, envelope: float) -> None:
    """Update one channel's verdict with its next sample, which its chain has just taken.

    `guard` is what the chain noticed on the way: see `Envelope.guards`.
    """
    if abs(x - monitor.anchor) <= monitor.flat_band:
        monitor.still_for += 1
    else:
        monitor.anchor, monitor.still_for = x, 0
    clipped = 1.0 if abs(x) >= monitor.clip else 0.0
    monitor.clipped_share += monitor.clip_weight * (clipped - monitor.clipped_share)

    if not math.isfinite(x):
        found = NON_FINITE
    elif monitor.clipped_share > monitor.max_clipped_share or envelope > monitor.max_envelope:
        found = SATURATED
    # A ready-made envelope of zero is a resting muscle, not a dead electrode.
    elif monitor.still_for >= monitor.flat_samples and (monitor.raw or x != 0):
        found = FLAT
    # Another fault leaves a burden too, and keeps its own name while the channel recovers.
    elif guard.burden > MAX_BURDEN and (monitor.verdict == ARTEFACTS or not monitor.recovering_for):
        found = ARTEFACTS
    elif guard.humming_for >= HUM_BLOCKS and envelope > 0:  # it is 0 while levels are learnt
        found = MAINS
    else:
        found = GOOD

    if found != GOOD:
        monitor.verdict, monitor.recovering_for = found, monitor.recovery_samples
    elif monitor.recovering_for > 0:
        monitor.recovering_for -= 1
    else:
        monitor.verdict = GOOD
