"""Columns that share a clock: what every reader returns."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from controllerd.compiled import Array
from controllerd.errors import BadInput
from controllerd.files.numbers import Block
from controllerd.hal import units

RATES_HZ = (1.0, 100_000.0)
TIME_NAMES = {"time", "times", "t", "timestamp", "timestamps", "time_s", "seconds", "time_ms"}


class Table:
    """`time` is in seconds, or None if the file does not say. Values are as stored."""

    def __init__(
        self, path: Path, names: Sequence[str], column_units: Sequence[str], block: Block
    ) -> None:
        self.path, self.block = path, block
        repeats = Counter(names)
        self.columns = [
            Column(
                self, index, name if repeats[name] == 1 else f"{name}#{index + 1}", unit.strip("-")
            )
            for index, (name, unit) in enumerate(zip(names, column_units, strict=True))
        ]
        self.time: Array | None = None
        self.clock_columns: list[Column] = []
        clock = next((c for c in self.columns if names[c.index].casefold() in TIME_NAMES), None)
        if clock is not None:
            self.clock_columns = [clock]
            self.time = clock.values(units.SECOND)
            if clock.name.casefold() == "time_ms" and not clock.unit:
                self.time = self.time / 1000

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
        if self.time[-1] == self.time[0]:
            raise BadInput(f"{self.path} covers no time; it needs rows at two times at least")
        return self.time

    def even_rate_hz(self, rate_hz: float | None) -> float:
        """The sample rate, refusing gaps: filters take their samples to be evenly spaced."""
        time = self.checked_time(rate_hz)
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
        if max(np.abs(stray).max(), np.diff(stray).max()) > 1.5:
            gap = int(np.argmax(np.diff(time)))
            raise BadInput(
                f"{self.path} is not evenly sampled: its longest step is from {time[gap]:g} s to "
                f"{time[gap + 1]:g} s; split it there, or resample it"
            )
        if rate_hz is not None and abs(rate / rate_hz - 1) > 0.01:
            raise BadInput(
                f"--rate says {rate_hz:g} Hz but the time in {self.path} says {rate:g} Hz; "
                "drop --rate, or name the column's unit, as in 'time (ms)'"
            )
        stamp_error = max(0.01, float(np.ptp(np.diff(time))) * rate)
        is_whole = round(rate) > 0 and abs(rate - round(rate)) * span <= min(stamp_error, 1.01)
        return float(round(rate)) if is_whole else rate


@dataclass(frozen=True)
class Column:
    table: Table
    index: int
    name: str
    unit: str

    def __str__(self) -> str:
        return f"{self.table.path.stem}:{self.name}"

    def values(self, si_unit: str) -> Array:
        """In `si_unit`. A column that names no unit is taken to be in it already."""
        where = f"{self.table.path}, column {self.name!r}"
        if problem := self.table.block.problems.get(self.index):
            raise BadInput(f"{where}: {problem}, which is not a number; mend or empty that cell")
        found = units.to_si(self.unit) if self.unit else (si_unit, 1.0)
        if found is None or found[0] != si_unit:
            wanted = "a normalised envelope" if si_unit == units.RATIO else si_unit
            raise BadInput(
                f"{where} is in {self.unit!r}, where {wanted} is needed; "
                "choose another column, or mend its unit"
            )
        return self.table.block.values[:, self.index] * found[1]
