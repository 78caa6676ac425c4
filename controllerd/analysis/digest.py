"""A recording of any length, boiled down to what a report needs."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from controllerd.analysis.band_power import BandPower
from controllerd.analysis.derived import with_derived
from controllerd.analysis.reference import at, is_chain
from controllerd.compiled import Array
from controllerd.errors import BadInput
from controllerd.files.span import WHOLE, Span
from controllerd.hal import Channel
from controllerd.hal.trace import Trace
from controllerd.recording.format import CONTROL, EMG, TIMING, Event
from controllerd.recording.session import Header

RATE_HZ = 100
MAX_HOURS = 12
KEPT = {"state", "mode", "target_on", "target", "reference", "envelope", "estimate", "command"}
KEPT |= {
    "angle",
    "velocity",
    "interaction",
    "arm_angle",
    "arm_interaction",
    "handle",
    "temperature",
    "muscle_force",
    "emg_ok",
}
KEPT_FOR_A_CHAIN = {"arm_gravity", "arm_inertial", "jacobian"}
TIMING_BINS_US = np.concatenate([[0], np.geomspace(0.01, 1e7, 1001)])
CODES = ("state", "mode")
WINDOW_ROWS, MARGIN_ROWS = 60 * RATE_HZ, 4 * RATE_HZ
MAX_VALUES = 24_000_000
STRIDES = (1, 2, 4)
"""A recording that would have more than `MAX_VALUES` is kept at a half or a quarter of the rate."""
MAX_STRETCHES = 10_000


@dataclass(frozen=True)
class Digest:
    header: Header
    events: list[Event]
    control: Trace
    """At `RATE_HZ` unless it is very long, with the signals of `with_derived`."""
    emg: Trace | None
    """Raw, as pairs of rows: the lowest and the highest value of each short stretch."""
    ticks: int
    missed: int
    timing: dict[str, Array]
    """For lateness and work, counts in `TIMING_BINS_US`."""
    slowest_us: dict[str, float]


def digest(path: Path) -> Digest:
    header = Header.read(path)
    start_s, end_s = header.ends_s() or (0.0, 0.0)
    if not 0.02 < end_s - start_s < MAX_HOURS * 3600:
        raise BadInput(
            f"{path} holds {end_s - start_s:.2f} s of ticks; a report needs from 0.1 s to "
            f"{MAX_HOURS} hours, so name another recording, or a part as in FILE@FROM:TO"
        )
    windows = _Windows(header)
    control = windows.joined(np.arange(start_s, end_s + 1e-6, 1 / RATE_HZ))
    timing, slowest_us = _timing(header)
    return Digest(
        header,
        header.events(),
        control,
        _extremes(header, end_s - start_s),
        windows.ticks,
        round(windows.last_tick - windows.first_tick) + 1 - windows.ticks,
        timing,
        slowest_us,
    )


class _Windows:
    """Works through the ticks a window at a time, with margins for the filters to settle in."""

    def __init__(self, header: Header) -> None:
        self._header = header
        self._events = header.events(WHOLE)  # a load may have been named before the span
        channels = header.layouts[CONTROL].channels
        kept = KEPT | KEPT_FOR_A_CHAIN if is_chain(channels) else KEPT
        self._kept = [n for n, c in enumerate(channels) if c.name.partition(".")[0] in kept]
        self._channels = [channels[n] for n in self._kept]
        self._rows = np.empty((0, 1 + len(self._kept)))
        self._counted_until = -np.inf
        self.ticks = 0
        self.first_tick = 0.0
        self.last_tick = 0.0

    def joined(self, time: Array) -> Trace:
        first = self._window(time, 0)
        stride = next(
            (n for n in STRIDES if len(time) * len(first.channels) <= n * MAX_VALUES), STRIDES[-1]
        )
        values = np.empty((len(time[::stride]), len(first.channels)))
        for start in range(0, len(time), WINDOW_ROWS):
            thinned = _thinned(self._window(time, start) if start else first, stride)
            values[start // stride :][: len(thinned)] = thinned
        return Trace(first.channels, RATE_HZ / stride, time[::stride], values)

    def _window(self, time: Array, start: int) -> Trace:
        before = min(start, MARGIN_ROWS)
        own = time[start - before : start + WINDOW_ROWS + MARGIN_ROWS]
        span = Span(own[0] - 0.1, own[-1] + 0.1)
        band = BandPower()
        for piece in self._header.pieces(EMG, span):
            band.take(piece)
        self._read_ticks(span)
        whole = with_derived(
            _evenly(self._channels, self._rows, own), self._header, self._events, band
        )
        rows = slice(before, before + WINDOW_ROWS)
        return replace(whole, time=whole.time[rows], values=whole.values[rows])

    def _read_ticks(self, span: Span) -> None:
        """A window that lies within a stall has the last tick before it."""
        parts = []
        for piece in self._header.pieces(CONTROL, span):
            parts.append(np.column_stack([piece.time, piece.values[:, self._kept]]))
            is_new = piece.time > self._counted_until
            if len(ticks := piece["tick"][is_new]):
                self.first_tick = self.first_tick if self.ticks else ticks[0]
                self.last_tick = ticks[-1]
                self.ticks += len(ticks)
        self._rows = np.vstack(parts or [self._rows[-1:]])
        self._counted_until = self._rows[-1, 0]


def _evenly(channels: list[Channel], rows: Array, time: Array) -> Trace:
    values = np.nan_to_num(at(time, rows[:, 0], rows[:, 1:]), copy=False, posinf=0, neginf=0)
    codes = [n for n, channel in enumerate(channels) if channel.name in CODES]
    latest = (np.searchsorted(rows[:, 0], time + 1e-6) - 1).clip(0)
    values[:, codes] = rows[latest, 1:][:, codes]
    return Trace(channels, RATE_HZ, time, values)


def _thinned(control: Trace, stride: int) -> Array:
    """Means keep every integral as it was."""
    starts = np.arange(0, len(control.time), stride)
    counts = np.diff(starts, append=len(control.time))
    values = np.add.reduceat(control.values, starts) / counts[:, None]
    codes = [n for n, name in enumerate(control.names) if name in CODES]
    values[:, codes] = control.values[starts][:, codes]
    return values


def _extremes(header: Header, duration_s: float) -> Trace | None:
    stretch_s = max(0.05, duration_s / MAX_STRETCHES)
    parts = []
    for piece in header.pieces(EMG):
        rows = np.column_stack([piece.time, piece["emg"]])
        starts = np.arange(0, len(rows), max(1, round(piece.rate_hz * stretch_s)))
        extremes = [extreme.reduceat(rows, starts) for extreme in (np.fmin, np.fmax)]
        parts.append(np.stack(extremes, axis=1).reshape(-1, rows.shape[1]))
    if not parts:
        return None
    rows = np.vstack(parts)
    channels = [c for c in header.layouts[EMG].channels if c.name.startswith("emg.")]
    return Trace(channels, 2 / stretch_s, rows[:, 0], rows[:, 1:])


def _timing(header: Header) -> tuple[dict[str, Array], dict[str, float]]:
    counts: dict[str, Array] = {}
    slowest_us: dict[str, float] = {}
    for piece in header.pieces(TIMING):
        for key in piece.names:
            micros = 1e6 * piece[key]
            counts[key] = counts.get(key, 0) + np.histogram(micros, TIMING_BINS_US)[0]
            slowest_us[key] = max(slowest_us.get(key, 0), float(micros.max()))
    return counts, slowest_us
