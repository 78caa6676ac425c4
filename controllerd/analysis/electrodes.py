"""How good each electrode is, from its raw signal."""

from collections import deque
from typing import Any

import numpy as np
from scipy import signal

from controllerd.compiled import Array
from controllerd.dsp.quality import Quality

MAX_MAINS_SHARE, NOTICEABLE_V, MAINS_BAND_HZ = 0.5, 50e-6, 2.0
MAX_FLOOR_V, MIN_RATIO, MAX_CLIPPED_SHARE, MAX_DROPOUT_SHARE = 50e-6, 3.0, 0.005, 0.02
BAND_HZ = (20.0, 450.0)
WINDOW_S, MEMORY_WINDOWS = 1.0, 60
SPECTRUM_POINTS = 50
MENDS = {
    "non_finite": "check the sensor's radio link or cable",
    "flat": "switch the sensor on, and check which input it is on",
    "saturated": "press the electrode on, or check `scale` and emg.quality.clip_mv",
    "mains": "clean the skin, and check the reference",
}


def mains_share(hertz: Array, power: Array, mains_hz: float) -> float:
    return float(power[np.abs(hertz - mains_hz) <= MAINS_BAND_HZ].sum() / (power.sum() or 1.0))


class ElectrodeCheck:
    """The floor and the peak are the quietest and the loudest of the last minute's seconds."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._levels: deque[float] = deque(maxlen=MEMORY_WINDOWS)

    def judge(self, volts: Array, quality: Quality) -> dict[str, Any]:
        """`volts` is the next `WINDOW_S` of one channel."""
        lost = ~(np.abs(volts) < 1e3)
        volts = np.where(lost, 0.0, volts)
        hertz, power = signal.periodogram(volts, self._rate_hz, "hann")
        hum = max((50, 60), key=lambda mains_hz: mains_share(hertz, power, mains_hz))
        muscle = power * (
            (hertz >= BAND_HZ[0]) & (hertz <= BAND_HZ[1]) & (np.abs(hertz - hum) > MAINS_BAND_HZ)
        )
        level = float(np.sqrt(muscle.sum() * hertz[1]))

        still = np.abs(np.diff(volts)) <= quality.flat_uv * 1e-6
        runs = np.diff(np.flatnonzero(np.r_[True, ~still, True]))
        clipped = float(np.mean(np.abs(volts) >= quality.clip_mv * 1e-3))
        dropout = max(float(lost.mean()), runs[runs > 0.02 * self._rate_hz].sum() / len(volts))
        if dropout <= MAX_DROPOUT_SHARE:
            self._levels.append(level)
        floor, peak = min(self._levels, default=0.0), max(self._levels, default=0.0)
        bands = np.array_split(power[(hertz > 0) & (hertz <= 500)], SPECTRUM_POINTS)
        found: dict[str, Any] = {
            "floor_uv": 1e6 * floor,
            "mains_share": mains_share(hertz, power, hum),
            "clipped_share": clipped,
            "dropout_share": dropout,
            "ratio": peak / floor if floor else 0.0,
            "spectrum_db": [
                round(10 * np.log10(1e12 * band.sum() / max(1, len(band)) + 1e-6), 1)
                for band in bands
            ],
            # At rest it would be the noise's.
            "median_hz": float(hertz[np.searchsorted(np.cumsum(muscle), muscle.sum() / 2)])
            if level > max(1.5 * floor, 1e-5)
            else None,
        }
        verdict, advice = _verdict(found, bool(lost.any()), float(volts.std()))
        return found | {"verdict": verdict, "advice": advice}


def _verdict(found: dict[str, Any], lost: bool, size_v: float) -> tuple[str, str]:
    if found["clipped_share"] > MAX_CLIPPED_SHARE:
        return "bad", f"Clipping: {MENDS['saturated']}"
    if found["dropout_share"] > MAX_DROPOUT_SHARE:
        return "bad", f"Dropping out: {MENDS['non_finite' if lost or size_v > 1e-7 else 'flat']}"
    if found["mains_share"] > MAX_MAINS_SHARE and size_v > NOTICEABLE_V:
        return "poor", f"Mains hum: {MENDS['mains']}"
    if found["floor_uv"] > 1e6 * MAX_FLOOR_V:
        return "poor", "Never quiet: ask them to relax; if it stays, renew the electrode"
    if found["ratio"] < MIN_RATIO:
        return "untried", "No strong contraction yet: ask for one, after a rest"
    return "good", "Good"
