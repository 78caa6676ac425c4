"""The median frequency of a block of EMG."""

import math

import numpy as np

from controllerd.compiled import Array, Indices, kernel

BLOCK_S = 0.25
BAND_HZ = (20.0, 450.0)
HUM_HZ, HUM_WIDTH_HZ = (50.0, 60.0), 6.0

HERTZ, TURN, CLEAN_PLACE, NEW, OLD, POWER, BELOW = range(7)
"""The rows of `bins`."""


def spectrum(rate_hz: float) -> tuple[Array, Array, Indices, float]:
    """What `median_hz` takes beside the samples, which are as many as its first has."""
    size = max(8, round(BLOCK_S * rate_hz))
    hertz = np.fft.rfftfreq(size, 1 / rate_hz)
    hertz = hertz[(hertz >= BAND_HZ[0]) & (hertz <= BAND_HZ[1])]
    clean = np.flatnonzero(np.abs(hertz[:, None] - HUM_HZ).min(axis=1) > HUM_WIDTH_HZ)
    bins = np.zeros((BELOW + 1, len(hertz) if len(clean) else 0))
    if len(clean):
        bins[HERTZ] = hertz
        bins[TURN] = 2 * np.cos(2 * np.pi * hertz / rate_hz)
        bins[CLEAN_PLACE] = np.interp(hertz, hertz[clean], np.arange(len(clean)))
    return np.hanning(size), bins, clean, rate_hz / size


@kernel
def median_hz(samples: Array, taper: Array, bins: Array, clean: Indices, step_hz: float) -> float:
    """NaN for a block with a gap in it. The bins that hum may be in are bridged."""
    _measure_power(samples, taper, bins[TURN], bins[NEW], bins[OLD], bins[POWER])
    total = 0.0
    for k in range(bins.shape[1]):
        place = int(bins[CLEAN_PLACE, k])
        before = bins[POWER, clean[place]]
        after = bins[POWER, clean[min(place + 1, len(clean) - 1)]]
        total += before + (bins[CLEAN_PLACE, k] - place) * (after - before)
        bins[BELOW, k] = total
    if not 0 < total < 1e100:
        return math.nan
    k = 0
    while bins[BELOW, k] < total / 2:
        k += 1
    past = (bins[BELOW, k] - total / 2) / (bins[BELOW, k] - bins[BELOW, k - 1]) if k else 0.0
    return bins[HERTZ, k] + (0.5 - past) * step_hz


@kernel
def _measure_power(
    samples: Array, taper: Array, turn: Array, new: Array, old: Array, power: Array
) -> None:
    """By Goertzel's method, as a kernel has no FFT, and few bins are wanted."""
    mean = 0.0
    for n in range(len(samples)):
        mean += samples[n] / len(samples)
    for k in range(len(turn)):
        new[k] = old[k] = 0.0
    for n in range(len(samples)):
        x = (samples[n] - mean) * taper[n]
        for k in range(len(turn)):
            old[k], new[k] = new[k], x + turn[k] * new[k] - old[k]
    for k in range(len(turn)):
        power[k] = new[k] ** 2 + old[k] ** 2 - turn[k] * new[k] * old[k]
