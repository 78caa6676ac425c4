"""Windowed EMG features. Sums are taken as means, so that a level suits any sample rate."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy

from controllerd.compiled import Array, kernel, summing_kernel
from controllerd.dsp.chain import Chain
from controllerd.errors import BadInput

SPECTRA_A_WINDOW, MAX_SPECTRUM = 10, 2000
SPECTRAL_MOMENTS = {"ttp": 0, "sm1": 1, "sm2": 2, "sm3": 3}


class Recipe(NamedTuple):
    """A feature is a weighted mean of |s| or s², or a spectral moment, of s or of its slope."""

    weights: Array
    """One row for a mean. For a moment, the rows whose squared products with the window add up."""
    of_slope: bool = False
    squared: bool = False
    rooted: bool = False
    spectral: bool = False


def recipe(chain: Chain | None, rate_hz: float) -> Recipe:
    if chain is None or chain.feature == "rectify":
        return Recipe(np.empty((0, 0)))
    name, size = chain.feature, max(2, round(chain.window_ms / 1000 * rate_hz))
    if name in SPECTRAL_MOMENTS:
        if size > MAX_SPECTRUM:
            raise BadInput(f"a spectrum takes {MAX_SPECTRUM} samples at most; lower window_ms")
        return Recipe(_spectral_rows(size, rate_hz, SPECTRAL_MOMENTS[name]), spectral=True)
    if name == "fir":
        weights = scipy.signal.firwin(size + 1, chain.low_pass_hz, fs=rate_hz)
    else:
        weights = np.linspace(0, 1, size) if name == "lwavg" else np.ones(size)
    squared, rooted = name in ("rms", "ssi", "dasdv"), name in ("rms", "dasdv")
    return Recipe(weights[None] / weights.sum(), name in ("wl", "dasdv"), squared, rooted)


def tone_response(chain: Chain, hertz: float) -> tuple[float, int]:
    """A gain and a power: a sine's feature is the gain times its RMS to that power."""
    if chain.feature in SPECTRAL_MOMENTS:
        return hertz ** SPECTRAL_MOMENTS[chain.feature], 2
    gain = 2 * math.pi * hertz if chain.feature in ("wl", "dasdv") else 1.0
    if chain.feature in ("rms", "dasdv", "ssi"):
        return gain, 2 if chain.feature == "ssi" else 1
    return gain * math.sqrt(8) / math.pi, 1


def _spectral_rows(size: int, rate_hz: float, moment: int) -> Array:
    hertz, taper = np.fft.rfftfreq(size, 1 / rate_hz), scipy.signal.get_window("hamming", size)
    both_sides = np.where((hertz == 0) | (hertz == rate_hz / 2), 1, 2)
    scale = np.sqrt(both_sides * hertz**moment / (size * taper @ taper))
    rows = scale[:, None] * np.fft.rfft(np.diag(taper), axis=0)
    return np.ascontiguousarray(np.vstack([rows.real, rows.imag]))


@summing_kernel
def dot(a: Array, b: Array, start: int) -> float:
    """`a` times the stretch of `b` from `start`."""
    total, part = 0.0, b[start : start + len(a)]
    for n in range(len(a)):
        total += a[n] * part[n]
    return total


@kernel
def remember(history: Array, count: int, x: float) -> int:
    """Add sample `count` twice, so that the window is in one piece. Returns where it starts."""
    size = len(history) // 2
    history[count % size] = history[count % size + size] = x
    return count % size + 1


@kernel
def detect(how: Any, weights: Array, window: Array, channel: Any, number: int, s: float) -> float:
    """`how` is the recipe's flags, and `channel` keeps the last sample and result."""
    if not len(weights):
        return abs(s)
    x, channel.filtered = (s - channel.filtered) * how.rate_hz if how.of_slope else s, s
    count = int(how.count)
    if not how.spectral:
        mean = dot(weights[0], window, remember(window, count, x * x if how.squared else abs(x)))
        return math.sqrt(mean) if how.rooted else mean
    start = remember(window, count, x)
    # A spectrum is dear, so each channel renews its own now and then, on a tick of its own.
    if (count + 2 * number) % int(how.spectrum_every) == 0:
        channel.moment = 0.0
        for row in range(len(weights)):
            channel.moment += dot(weights[row], window, start) ** 2
    return channel.moment
