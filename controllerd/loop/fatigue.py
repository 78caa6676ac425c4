"""Muscle fatigue, as the fall of the EMG's median frequency since the first efforts."""

from collections.abc import Callable, Sequence

import numpy as np

from controllerd.compiled import Array
from controllerd.hal import units
from controllerd.hal.signals import MAX_SIGNALS, Signals
from controllerd.loop.muscles import Muscles

GROUPS = ("median_frequency", "fatigue")
BLOCK_S = 0.25
BAND_HZ = (20.0, 450.0)
HUM_HZ, HUM_WIDTH_HZ = (50.0, 60.0), 6.0
ACTIVE_MVC = 0.1
"""A resting channel's spectrum is its noise's, so only efforts count."""
FRESH_S, FOLLOW_S = 5.0, 5.0
"""Of effort: how much sets the fresh muscle's frequency, and how much the present one is over."""


class Fatigue:
    """`median_frequency` is in Hz, and `fatigue` is the share by which it has fallen.

    Both are 0 until a muscle has worked. A tick takes one channel's spectrum at most.
    """

    not_state = ("_muscles", "_names", "_spectrum")

    def __init__(
        self,
        muscles: Muscles,
        names: Sequence[str],
        warn_at: float | None,
        note: Callable[..., None],
        signals: Signals,
    ) -> None:
        stream = muscles.stream
        is_raw = stream.channels[muscles.columns[0]].unit == units.VOLT
        has_room = len(signals.channels) + 2 * len(names) < MAX_SIGNALS
        self._names = list(names) if is_raw and has_room else []
        self._muscles, self._warn_at, self._note = muscles, warn_at, note
        self._hertz = signals.add("median_frequency", units.HERTZ, self._names)
        self._fallen = signals.add("fatigue", units.RATIO, self._names)
        self._envelope = signals["envelope"]
        self._spectrum = Spectrum(stream.rate_hz)
        self._blocks, self._fresh_hz = np.zeros((2, len(self._names)))
        self._warned = [False] * len(self._names)
        self._start = self._channel = 0
        self._owner = muscles.loads

    def skip_ahead(self) -> None:
        """A recording does not hold the samples before it, so its replay could not use them."""
        self._start, self._channel = self._muscles.stream.seen, 0

    def update(self) -> None:
        muscles, size = self._muscles, self._spectrum.size
        if not self._names or muscles.stream.seen < self._start + size:
            return
        if self._owner != muscles.loads:  # a new model may be another person's
            self._forget()
        channel = self._channel
        if muscles.good and self._envelope[channel] > ACTIVE_MVC:
            rows = np.arange(self._start, self._start + size) % len(muscles.stream.ring)
            self._follow(channel, muscles.stream.ring[rows, muscles.columns[channel]])
        self._channel = (channel + 1) % len(self._names)
        if self._channel == 0:
            self._start = max(self._start + size, muscles.stream.seen - size)

    def _forget(self) -> None:
        self._blocks[:] = self._fresh_hz[:] = self._hertz[:] = self._fallen[:] = 0.0
        self._warned = [False] * len(self._names)
        self._owner = self._muscles.loads

    def _follow(self, channel: int, samples: Array) -> None:
        if not (hertz := self._spectrum.median_hz(samples)) > 0:
            return
        self._blocks[channel] += 1
        weight = max(1 / self._blocks[channel], BLOCK_S / FOLLOW_S)
        self._hertz[channel] += weight * (hertz - self._hertz[channel])
        if self._blocks[channel] * BLOCK_S <= FRESH_S:
            self._fresh_hz[channel] = self._hertz[channel]
        fallen = self._fallen[channel] = max(
            0.0, 1 - self._hertz[channel] / self._fresh_hz[channel]
        )
        if self._warn_at is None:
            return
        if fallen >= self._warn_at and not self._warned[channel]:
            self._warned[channel] = True
            name = self._names[channel]
            problem = f"the median frequency of {name} has fallen by {fallen:.0%}; offer a rest"
            self._note("fatigue", muscle=name, problem=problem)
        elif fallen < self._warn_at / 2:
            self._warned[channel] = False


class Spectrum:
    def __init__(self, rate_hz: float) -> None:
        self.size = max(8, round(BLOCK_S * rate_hz))
        hertz = np.fft.rfftfreq(self.size, 1 / rate_hz)
        self._taper = np.hanning(self.size)
        self._bins = np.flatnonzero((hertz >= BAND_HZ[0]) & (hertz <= BAND_HZ[1]))
        self._hertz = hertz[self._bins]
        self._step_hz = rate_hz / self.size
        self._is_clean = np.abs(self._hertz[:, None] - HUM_HZ).min(axis=1) > HUM_WIDTH_HZ

    def median_hz(self, samples: Array) -> float:
        """NaN for a block with a gap in it. The bins that hum may be in are bridged."""
        if not (self._is_clean.any() and np.abs(samples).max() < 1e50):
            return np.nan
        power = np.abs(np.fft.rfft((samples - samples.mean()) * self._taper)[self._bins]) ** 2
        below = np.interp(self._hertz, self._hertz[self._is_clean], power[self._is_clean]).cumsum()
        if not below[-1] > 0:
            return np.nan
        return float(np.interp(below[-1] / 2, below, self._hertz + self._step_hz / 2))
