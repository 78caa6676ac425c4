"""Raw EMG to normalised envelopes."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import signal

from controllerd.compiled import Array, Records, kernel, records
from controllerd.dsp.filters import run_sections
from controllerd.errors import BadInput
from controllerd.settings import Positive, Settings

SETTLE_S = 0.5
"""How long the chain is given to forget its start from zero."""

Order = Annotated[int, Field(ge=1, le=10)]


class Chain(Settings):
    """Notch, band-pass, rectify, low-pass. Orders are those passed to `scipy.signal.butter`."""

    mains_hz: Literal[50, 60] = 50
    notch_width_hz: float = Field(2.0, ge=0.1, le=20)
    band_pass_hz: list[Positive] = Field([20.0, 450.0], min_length=2, max_length=2)
    band_pass_order: Order = 4
    low_pass_hz: float = Field(3.0, ge=0.1)
    low_pass_order: Order = 4

    @model_validator(mode="after")
    def _band_is_ordered(self) -> Self:
        if self.band_pass_hz[0] >= self.band_pass_hz[1]:
            raise ValueError("band_pass_hz must be [low, high], with low below high")
        return self

    def design(self, rate_hz: float) -> tuple[Array, Array]:
        """The sections before and after the rectifier."""
        cutoffs = {
            "band_pass_hz": self.band_pass_hz[1],
            "low_pass_hz": self.low_pass_hz,
            "mains_hz": self.mains_hz,
        }
        for key, cutoff in cutoffs.items():
            if cutoff >= rate_hz / 2:
                raise BadInput(
                    f"{key} reaches {cutoff:g} Hz, but EMG sampled at {rate_hz:g} Hz has its "
                    f"Nyquist limit at {rate_hz / 2:g} Hz; lower the cutoff or sample faster"
                )
        notch = signal.iirnotch(self.mains_hz, self.mains_hz / self.notch_width_hz, fs=rate_hz)
        band = signal.butter(
            self.band_pass_order, self.band_pass_hz, "bandpass", fs=rate_hz, output="sos"
        )
        low = signal.butter(self.low_pass_order, self.low_pass_hz, fs=rate_hz, output="sos")
        return np.vstack([np.concatenate(notch), band]), low


class Envelope:
    """A running chain, scaled so that rest is 0 and maximal voluntary contraction (MVC) is 1.

    With no chain, the samples are envelopes already.
    """

    def __init__(self, chain: Chain | None, rate_hz: float, rest: Array, mvc: Array) -> None:
        before, after = chain.design(rate_hz) if chain else (np.empty((0, 6)), np.empty((0, 6)))
        self.sos = np.vstack([before, after])
        self.rectify_after = len(before)
        self.state = np.zeros((len(rest), len(self.sos), 2))
        self.levels = records(len(rest), rest=rest, span=mvc - rest, last=0.0)

    def run(self, samples: Array) -> Array:
        """Envelopes for (samples, channels), carrying on from the last call."""
        out = np.empty(samples.shape)
        samples = np.ascontiguousarray(samples, np.float64)
        _run(self.sos, self.rectify_after, self.state, self.levels, samples, out)
        return out


@kernel
def envelope_step(
    sos: Array, rectify_after: int, state: Array, levels: Records, channel: int, x: float
) -> float:
    level, memory = levels[channel], state[channel]
    if math.isfinite(x) and abs(x) < 1e100:  # anything else would poison the filters for good
        level.last = x
    x = level.last
    if len(sos):
        x = abs(run_sections(sos, memory, 0, rectify_after, x))
        x = run_sections(sos, memory, rectify_after, len(sos), x)
    return max(0.0, (x - level.rest) / level.span)


@kernel
def _run(
    sos: Array, rectify_after: int, state: Array, levels: Records, samples: Array, out: Array
) -> None:
    for n in range(len(samples)):
        for c in range(samples.shape[1]):
            out[n, c] = envelope_step(sos, rectify_after, state, levels, c, samples[n, c])
