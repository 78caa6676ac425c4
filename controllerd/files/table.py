"""Columns that share a clock: what every reader returns."""

import math
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from controllerd.compiled import Array
from controllerd.errors import BadInput
from controllerd.files.numbers import Block
from controllerd.hal import units

RATES_HZ = (1.0, 100_000.0)
TIME_NAMES = {"time", "times", "t", "timestamp", "timestamps", "time_s", "seconds", "time_ms"}
JITTER_S = 0.1
SHORTEST_PART_S = 0.1


def is_clock(name: str) -> bool:
    return name.casefold() in TIME_NAMES


def with_owners(names: Sequence[str], owners: Sequence[str]) -> list[str]:
    """A repeated name, such as `X`, gets its marker or device: the last one named above it."""
    repeats, owner, named = Counter(names), "", []
    for index, name in enumerate(names):
        owner = "".join(owners[index : index + 1]) or owner
        named.append(
            f"{owner}.{name}" if owner and repeats[name] > 1 and not is_clock(name) else name
        )
    return named


def longest_part(time: Array, breaks: np.ndarray) -> str:
    """The mend for gaps. `breaks` is true for each step of `time` that is one."""
    edges = np.flatnonzero(np.r_[True, breaks, True])
    starts, ends = time[edges[:-1]], time[edges[1:] - 1]
    best = np.argmax(ends - starts)
    if ends[best] - starts[best] < SHORTEST_PART_S:
        return "use another trial"
    span = f"@{math.ceil(starts[best] * 1000) / 1000}:{math.floor(ends[best] * 1000) / 1000}"
    return f"take its longest whole part: add '{span}' to the trial's name"


def warn_if_short(path: Path, rows: int, promised: object) -> None:
    if str(promised).isdecimal() and len(str(promised)) < 13 and int(str(promised)) > rows:
        warnings.warn(f"{path} holds {rows} of the {promised} rows in its header", stacklevel=2)


class Table:
    """`time` is in seconds, or None if the file does not say. Values are as stored.

    `part` names a stream within the file, and `numbers` are the columns' places in it, from 1.
    """

    def __init__(
        self,
        path: Path,
        names: Sequence[str],
        column_units: Sequence[str],
        block: Block,
        part: str = "",
        numbers: Sequence[int] = (),
    ) -> None:
        self.path, self.block, self.label = path, block, part or path.stem
        repeats, numbers = Counter(names), numbers or range(1, len(names) + 1)
        self.columns = [
            Column(self, index, n, name if repeats[name] == 1 else f"{name}#{n}", unit.strip("-"))
            for index, (n, name, unit) in enumerate(zip(numbers, names, column_units, strict=True))
        ]
        self.time: Array | None = None
        self.nominal_rate_hz: float | None = None
        self.jitter_s = 0.0
        self.clock_columns: list[Column] = []
        self.transfer: dict[int, tuple[float, float, str]] = {}
        """For a column in counts: its gain, its offset, and the unit that they lead to."""
        clock = next((c for c in self.columns if is_clock(names[c.index])), None)
        if clock is not None:
            self.clock_columns = [clock]
            self.time = clock.values(units.SECOND)
            if clock.name.casefold() == "time_ms" and not clock.unit:
                self.time = self.time / 1000

    def renumber(self, first: int) -> None:
        self.columns = [replace(column, number=first + column.index) for column in self.columns]
        self.clock_columns = [self.columns[column.index] for column in self.clock_columns]

    def set_rate(self, rate_hz: float, start_s: float = 0.0) -> Self:
        """As a header states it. A time column, where there is one, still gives the times."""
        if not (0 < rate_hz < 1e9 and abs(start_s) < 1e12):
            raise BadInput(f"{self.path} states a rate of {rate_hz:g} Hz; mend its header")
        if self.time is None:
            self.time = start_s + np.arange(len(self.block.values)) / rate_hz
        self.nominal_rate_hz = rate_hz
        return self

    def set_clock(self, stamps: Array, rate_hz: float | None) -> None:
        """For samples that were taken evenly, but stamped on arrival, with jitter."""
        self.time, self.nominal_rate_hz, self.clock_columns = stamps, rate_hz, []
        self.jitter_s = JITTER_S if rate_hz else 0.0
        if rate_hz and len(stamps) > 1 and -JITTER_S < np.diff(stamps).min() < 0:
            self.time = np.maximum.accumulate(stamps)

    def keep(self, start_s: float, end_s: float, rate_hz: float | None) -> Array:
        """Drop the rows outside these times. Returns the times that it had."""
        time = self.checked_time(rate_hz) if self.time is None else self.time
        rows = (start_s <= time) & (time <= end_s)
        self.time, self.block = time[rows], replace(self.block, values=self.block.values[rows])
        return time

    @property
    def rate_hz(self) -> float | None:
        """As stated, or else on average."""
        if self.nominal_rate_hz or self.time is None or len(self.time) < 2:
            return self.nominal_rate_hz
        try:
            return self.even_rate_hz(self.checked_time(None), None)
        except BadInput:
            span = float(self.time[-1] - self.time[0])
            return (len(self.time) - 1) / span if 0 < span < np.inf else None

    def checked_time(self, rate_hz: float | None) -> Array:
        """The time of each row; `rate_hz` serves where the file has no clock."""
        rows = len(self.block.values)
        if self.time is None:
            if rate_hz is None:
                raise BadInput(f"{self.path} has no time column; give its rate with --rate HZ")
            return np.arange(rows) / rate_hz
        wrong = np.flatnonzero(~np.isfinite(self.time))
        wrong = wrong if wrong.size else np.flatnonzero(np.diff(self.time) < 0) + 1
        if wrong.size:
            raise BadInput(
                f"{self.path}: time is missing or goes back at data row {wrong[0] + 1}; "
                "mend that row, or split the file there"
            )
        if len(self.time) < 2 or self.time[-1] == self.time[0]:
            raise BadInput(f"{self.path} covers no time; it needs rows at two times at least")
        return self.time

    def even_rate_hz(self, time: Array, rate_hz: float | None) -> float:
        """The rate of `time`, refusing gaps: filters take their samples to be evenly spaced."""
        if self.time is None and rate_hz is not None:
            return rate_hz
        span = float(time[-1] - time[0])
        rate = (len(time) - 1) / span
        if not RATES_HZ[0] <= rate <= RATES_HZ[1]:
            raise BadInput(
                f"{self.path} has {rate:.3g} samples a second, and EMG needs {RATES_HZ[0]:g} to "
                f"{RATES_HZ[1]:g}; if its time is not in seconds, say so, as in 'time (ms)'"
            )
        # Stamps rounded to a few decimals stray by up to a sample.
        stray = (time - time[0]) * rate - np.arange(len(time))
        uneven = (
            np.diff(stray).max()
            if self.jitter_s
            else max(np.abs(stray).max(), np.diff(stray).max())
        )
        if uneven > 1.5 + self.jitter_s * rate:
            gap = int(np.argmax(steps := np.diff(time)))
            breaks = steps >= min(steps[gap], 2.5 / rate + self.jitter_s)
            raise BadInput(
                f"{self.path} is not evenly sampled: its longest step is from {time[gap]:g} s to "
                f"{time[gap + 1]:g} s; resample it, or {longest_part(time, breaks)}"
            )
        if rate_hz is not None and abs(rate / rate_hz - 1) > 0.01:
            raise BadInput(
                f"--rate says {rate_hz:g} Hz but the time in {self.path} says {rate:g} Hz; "
                "drop --rate, or name the column's unit, as in 'time (ms)'"
            )
        nominal = self.nominal_rate_hz
        if nominal and abs(rate - nominal) < 0.01 * nominal + self.jitter_s * rate / span:
            return nominal
        stamp_error = max(0.01, float(np.ptp(np.diff(time))) * rate)
        is_whole = round(rate) > 0 and abs(rate - round(rate)) * span <= min(stamp_error, 1.01)
        return float(round(rate)) if is_whole else rate


@dataclass(frozen=True)
class Column:
    table: Table
    index: int
    number: int
    name: str
    unit: str

    def __str__(self) -> str:
        return f"{self.table.label}:{self.name}"

    @property
    def stored(self) -> Array:
        return self.table.block.values[:, self.index]

    @property
    def has_numbers(self) -> bool:
        """False for a column of text, or with no rows."""
        is_text = self.index in self.table.block.problems and np.isnan(self.stored).all()
        return len(self.stored) > 0 and not is_text

    def values(self, si_unit: str) -> Array:
        """In `si_unit`. A column that names no unit is taken to be in it already."""
        where = f"{self.table.path}, column {self.name!r}"
        if problem := self.table.block.problems.get(self.index):
            raise BadInput(f"{where}: {problem}, which is not a number; mend or empty that cell")
        gain, offset, unit = self.table.transfer.get(self.index, (1.0, 0.0, self.unit))
        found = units.to_si(unit) if unit else (si_unit, 1.0)
        if found is None or found[0] != si_unit:
            wanted = "a normalised envelope" if si_unit == units.RATIO else si_unit
            raise BadInput(
                f"{where} is in {self.unit!r}, where {wanted} is needed; "
                "choose another column, or mend its unit"
            )
        return (self.stored * gain + offset) * found[1]
