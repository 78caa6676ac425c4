"""The power of raw EMG between 20 and 450 Hz, gathered a piece at a time."""

import numpy as np
from scipy import signal

from controllerd.analysis.reference import at
from controllerd.compiled import Array
from controllerd.hal import Channel, units
from controllerd.hal.trace import Trace

LOW_HZ, HIGH_HZ, ORDER = 20.0, 450.0, 4
HIGHEST_SHARE = 0.45
"""Of the sample rate. Slower EMG has its band cut there."""
SLOWEST_HZ = 200.0
KEPT_HZ = 100


class BandPower:
    """Keeps the running sum of squares, so that any stretch's mean square is one subtraction."""

    def __init__(self) -> None:
        self._muscles: list[str] = []
        self._state: Array = np.empty(0)
        self._sums: list[Array] = []
        """Rows of a time, the count of samples until then, and each muscle's sum."""

    def take(self, emg: Trace) -> None:
        """Each piece in turn. Ready-made envelopes have no such band, and are passed over."""
        is_raw = all(c.unit == units.VOLT for c in emg.channels if c.name.startswith("emg."))
        if not is_raw or emg.rate_hz < SLOWEST_HZ or not len(emg.time):
            return
        volts = np.nan_to_num(emg["emg"], posinf=0, neginf=0)
        if not self._sums:
            self._start(emg, volts[0])
        passed, self._state = signal.sosfilt(self._sos, volts, axis=0, zi=self._state)
        terms = np.column_stack([np.ones(len(passed)), passed**2])
        sums = self._sums[-1][-1, 1:] + np.cumsum(terms, axis=0)
        some = np.arange(len(sums) - 1, -1, -round(emg.rate_hz / KEPT_HZ))[::-1]
        self._sums.append(np.column_stack([emg.time[some], sums[some]]))

    def _start(self, emg: Trace, first: Array) -> None:
        band = [LOW_HZ, min(HIGH_HZ, HIGHEST_SHARE * emg.rate_hz)]
        self._muscles = emg.members("emg")
        self._sos = signal.butter(ORDER, band, "bandpass", fs=emg.rate_hz, output="sos")
        self._state = signal.sosfilt_zi(self._sos)[:, :, None] * first  # or an offset would ring
        before = emg.time[0] - 1 / emg.rate_hz
        self._sums.append(np.array([[before, 0.0, *np.zeros(len(first))]]))

    def on_clock_of(self, control: Trace) -> tuple[list[Channel], Array]:
        """The mean square from each row of `control` until the next."""
        if not self._sums:
            return [], np.empty((len(control.time), 0))
        sums = np.vstack(self._sums)
        edges = np.append(control.time, control.time[-1] + 1 / control.rate_hz)
        gained = np.diff(at(edges, sums[:, 0], sums[:, 1:]), axis=0)
        channels = [Channel(f"band_power.{muscle}", "V2") for muscle in self._muscles]
        return channels, gained[:, 1:].clip(0) / gained[:, :1].clip(1e-9)
