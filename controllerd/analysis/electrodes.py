"""How good each electrode is, from its raw signal."""

from collections import deque
from typing import Any

import numpy as np
from scipy import signal

from controllerd.compiled import Array, Records
from controllerd.dsp.chain import Chain
from controllerd.dsp.envelope import Envelope
from controllerd.dsp.quality import ARTEFACTS, GOOD, MENDS, VERDICTS, Quality
from controllerd.dsp.verdicts import judged

MAX_MAINS_SHARE, NOTICEABLE_V, MAINS_BAND_HZ = 0.5, 50e-6, 2.0
MAX_FLOOR_V, MIN_RATIO, MAX_CLIPPED_SHARE, MAX_DROPOUT_SHARE = 50e-6, 3.0, 0.005, 0.02
BAND_HZ = (20.0, 450.0)
WINDOW_S, MEMORY_WINDOWS = 1.0, 60
SPECTRUM_POINTS = 50
NO_FILTERS = Chain(mains_hz=0, band_pass_hz=[], feature="int", window_ms=10, low_pass_hz=0)


def mains_share(hertz: Array, power: Array, mains_hz: float) -> float:
    return float(power[np.abs(hertz - mains_hz) <= MAINS_BAND_HZ].sum() / (power.sum() or 1.0))


def hum_hz(hertz: Array, power: Array) -> int:
    """The stronger of the two mains frequencies, whatever the chain's notch is set to."""
    return max((50, 60), key=lambda mains_hz: mains_share(hertz, power, mains_hz))


class ElectrodeCheck:
    """The floor and the peak are the quietest and the loudest of the last minute's seconds.

    It runs the loop's own checks, but for those that need the model: the page has these from the
    daemon's status.
    """

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._levels: deque[float] = deque(maxlen=MEMORY_WINDOWS)
        self._envelope = Envelope(NO_FILTERS, rate_hz, np.zeros(1), np.full(1, np.inf))
        self._monitors: Records | None = None
        self._quality: Quality | None = None

    def judge(self, volts: Array, quality: Quality) -> dict[str, Any]:
        """`volts` is the next `WINDOW_S` of one channel."""
        if self._monitors is None or quality != self._quality:
            self._monitors, self._quality = quality.monitors(1, self._rate_hz, True), quality
        verdicts, artefacts = judged(volts[:, None], self._envelope, self._monitors)
        lost = ~(np.abs(volts) < 1e3)
        volts = np.where(lost, 0.0, volts)
        hertz, power = signal.periodogram(volts, self._rate_hz, "hann")
        hum = hum_hz(hertz, power)
        muscle = power * (
            (hertz >= BAND_HZ[0]) & (hertz <= BAND_HZ[1]) & (np.abs(hertz - hum) > MAINS_BAND_HZ)
        )
        level = float(np.sqrt(muscle.sum() * hertz[1]))

        still = np.abs(np.diff(volts)) <= quality.flat_uv * 1e-6
        runs = np.diff(np.flatnonzero(np.r_[True, ~still, True]))
        clipped = float(np.mean(np.abs(volts) >= quality.clip_mv * 1e-3))
        dropout = max(float(lost.mean()), runs[runs > 0.02 * self._rate_hz].sum() / len(volts))
        if dropout <= MAX_DROPOUT_SHARE and not artefacts.any():
            self._levels.append(level)
        floor, peak = min(self._levels, default=0.0), max(self._levels, default=0.0)
        bands = np.array_split(power[(hertz > 0) & (hertz <= 500)], SPECTRUM_POINTS)
        found: dict[str, Any] = {
            "floor_uv": 1e6 * floor,
            "mains_share": mains_share(hertz, power, hum),
            "clipped_share": clipped,
            "dropout_share": dropout,
            "artefacts": int(artefacts.sum()),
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
        verdict, advice = _verdict(
            found, int(verdicts[-1, 0]), bool(lost.any()), float(volts.std())
        )
        return found | {"verdict": verdict, "advice": advice}


def _verdict(found: dict[str, Any], loops: int, lost: bool, size_v: float) -> tuple[str, str]:
    """`loops` is the loop's verdict. The other signs warn before that turns bad."""
    if loops == ARTEFACTS:
        return "bad", f"Artefacts: {MENDS['artefacts']}"
    if found["clipped_share"] > MAX_CLIPPED_SHARE:
        return "bad", f"Clipping: {MENDS['saturated']}"
    if found["dropout_share"] > MAX_DROPOUT_SHARE:
        return "bad", f"Dropping out: {MENDS['non_finite' if lost or size_v > 1e-7 else 'flat']}"
    if loops != GOOD:
        return "bad", f"Not trusted: {MENDS[VERDICTS[loops]]}"
    if found["mains_share"] > MAX_MAINS_SHARE and size_v > NOTICEABLE_V:
        return "poor", f"Mains hum: {MENDS['mains']}"
    if count := found["artefacts"]:
        return "poor", f"Brief artefacts, {count} blanked: {MENDS['artefacts']}"
    if found["floor_uv"] > 1e6 * MAX_FLOOR_V:
        return "poor", "Never quiet: ask them to relax; if it stays, renew the electrode"
    if found["ratio"] < MIN_RATIO:
        return "untried", "No strong contraction yet: ask for one, after a rest"
    return "good", "Good"
