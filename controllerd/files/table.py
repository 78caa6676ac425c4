"""Columns that share a clock: what every reader returns."""

import copy
import math
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Self

import numpy as np

from controllerd.compiled import Array
from controllerd.errors import BadInput
from controllerd.files import timing
from controllerd.files.block import Block
from controllerd.files.column import Column
from controllerd.files.span import Span, longest_part, seconds

RATES_HZ = (1.0, 100_000.0)
RATE_FROM_ROWS = 2**21
"""`rate_hz` looks at no more stamps than this."""


def warn_if_short(path: Path, rows: int, promised: object) -> None:
    if str(promised).isdecimal() and len(str(promised)) < 13 and int(str(promised)) > rows:
        warnings.warn(f"{path} holds {rows} of the {promised} rows in its header", stacklevel=2)


class Table:
    """Values are as stored. `part` names a stream, sheet or variable within the file."""

    def __init__(self, path: Path, columns: Sequence[Column], block: Block, part: str = "") -> None:
        self.path = path
        self.block = block
        self.label = part or path.stem
        self.columns = list(columns)
        repeats = Counter(column.name for column in columns)
        for column in columns:
            column.table = self
            if repeats[column.name] > 1:
                column.name = f"{column.name}#{column.number}"
        self.clock: Block | None = None
        """In seconds. None if the file does not say."""
        self.rate_from = ""
        self.nominal_rate_hz: float | None = None
        self.jitter_s = 0.0
        self.doubts: list[str] = []
        """About the clock, each with what would settle it."""
        self.guessed = ""
        """What `--rate` may overrule: the whole `clock`, its `unit`, or nothing."""

    def set_rate(self, rate_hz: float, source: str, start_s: float = 0.0) -> Self:
        """As a header states it."""
        if not (0 < rate_hz < 1e9 and abs(start_s) < 1e12):
            raise BadInput(f"{self.path} states a rate of {rate_hz:g} Hz; mend its header")
        clock = self.block.derived(
            lambda rows: start_s + np.arange(rows.start, rows.stop) / rate_hz
        )
        return self.set_clock(clock, source, rate_hz)

    def set_clock(self, clock: Block, source: str, stated_hz: float | None = None) -> Self:
        self.clock = clock
        self.rate_from = source
        self.nominal_rate_hz = stated_hz
        return self

    def settle(self, rate_hz: float) -> None:
        """Let `--rate` decide what was only guessed."""
        clock, found_hz = self.clock, self.rate_hz or rate_hz
        thousands = 1000.0 ** round(math.log(rate_hz / found_hz, 1000))
        if self.guessed == "unit" and clock and abs(found_hz * thousands / rate_hz - 1) < 0.1:
            self.clock = clock.derived(lambda rows: clock.column(0, rows) / thousands)
            self.rate_from = (
                f"{self.rate_from.partition(', taken')[0]}, in the unit that --rate fits"
            )
        else:
            if abs(found_hz / rate_hz - 1) > 0.01:
                message = f"{self.path} seems to be at {found_hz:g} Hz, but --rate is followed"
                warnings.warn(message, stacklevel=2)
            self.set_rate(rate_hz, "--rate")
        self.doubts = []

    def within(self, span: Span) -> Self:
        rows = span.rows(clock := self.needed_clock(None))
        part = copy.copy(self)
        part.block = self.block.cut(rows)
        part.clock = clock.cut(rows)
        part.columns = [copy.copy(column) for column in self.columns]
        for column in part.columns:
            column.table = part
        return part

    @property
    def ends_s(self) -> tuple[float, float] | None:
        """The times of its first and last rows."""
        if not self.clock:
            return None
        first, last = (self.clock.column(0, rows)[0] for rows in (slice(1), slice(-1, None)))
        return (float(first), float(last)) if math.isfinite(first + last) else None

    @property
    def rate_hz(self) -> float | None:
        """As stated, or else as the clock shows it."""
        if self.nominal_rate_hz or self.clock is None:
            return self.nominal_rate_hz
        return timing.usual_rate(self.clock.column(0, slice(RATE_FROM_ROWS)))

    def times(self, rate_hz: float | None) -> Iterator[tuple[slice, Array]]:
        """Each piece's rows and their times; `rate_hz` serves where the file has no clock."""
        clock = self.needed_clock(rate_hz)
        while self.doubts:
            warnings.warn(self.doubts.pop(0), stacklevel=2)
        latest = -np.inf
        for rows in self.block.pieces():
            stamps = clock.column(0, rows)
            time = np.maximum.accumulate(np.maximum(stamps, latest))
            wrong = np.flatnonzero(~(np.isfinite(stamps) & (stamps >= time - self.jitter_s)))
            if wrong.size:
                raise BadInput(
                    f"{self.path}: time is missing or goes back at data row "
                    f"{rows.start + wrong[0] + 1}; mend that row, or split the file there"
                )
            latest = time[-1]
            yield rows, time
        if len(clock) < 2 or latest == clock.column(0, slice(1))[0]:
            raise BadInput(f"{self.path} covers no time; it needs rows at two times at least")

    def checked_time(self, rate_hz: float | None) -> Array:
        time = np.empty(len(self.block))
        for rows, piece in self.times(rate_hz):
            time[rows] = piece
        return time

    def even_rate_hz(self, time: Array, rate_hz: float | None) -> float:
        """The rate of `time`, refusing gaps: filters take their samples to be evenly spaced."""
        span = float(time[-1] - time[0])
        rate = (len(time) - 1) / span
        if not RATES_HZ[0] <= round(rate, 6) <= RATES_HZ[1]:
            raise BadInput(
                f"{self.path} has {rate:.3g} samples a second, and EMG needs {RATES_HZ[0]:g} to "
                f"{RATES_HZ[1]:g}; if its time is not in seconds, say so, as in 'time (ms)'"
            )
        if not timing.is_even(time, self.jitter_s):
            raise self.gap_error(time, 2.5 / rate + self.jitter_s)
        if rate_hz is not None and abs(rate / rate_hz - 1) > 0.01:
            raise BadInput(
                f"--rate says {rate_hz:g} Hz but the time in {self.path} says {rate:g} Hz; "
                "drop --rate, or name the column's unit, as in 'time (ms)'"
            )
        nominal = self.nominal_rate_hz
        if nominal and abs(rate - nominal) < 0.01 * nominal + self.jitter_s * rate / span:
            return nominal
        return timing.mean_rate(time)

    def gap_error(self, time: Array, gap_s: float) -> BadInput:
        steps = np.diff(time)
        worst = int(np.argmax(steps))
        mend = longest_part(time, steps >= min(steps[worst], gap_s))
        return BadInput(
            f"{self.path} is not evenly sampled: its longest step is from {seconds(time[worst])} "
            f"to {seconds(time[worst + 1])}; {mend}"
        )

    def needed_clock(self, rate_hz: float | None) -> Block:
        if self.clock is None and rate_hz is not None:
            self.set_rate(rate_hz, "--rate")
        if self.clock is None:
            raise BadInput("; ".join([self.no_clock, *self.doubts]))
        return self.clock

    @property
    def no_clock(self) -> str:
        return f"{self.path} has no time column; give its rate with --rate HZ"
