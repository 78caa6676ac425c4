"""Sorts a file's columns into tables: one for each clock, with only the rows that are its own."""

import re
import warnings
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from controllerd.files import clocks, padding
from controllerd.files.block import Block
from controllerd.files.column import Column, Stated
from controllerd.files.dating import date
from controllerd.files.names import is_clock, may_be_clock
from controllerd.files.table import Table


class Grouping:
    def __init__(
        self, path: Path, columns: Sequence[Column], block: Block, skipped: list[str], part: str
    ) -> None:
        self._path = path
        self._block = block
        self._skipped = skipped
        self._part = part
        self._filled = padding.Filled(block, [column.index for column in columns])
        self._columns = [column for column in columns if self._is_kept(column)]

    def on_clock(self, clock: Block, stated: Stated) -> Table:
        """For a format that tells the time in a way of its own."""
        table = Table(self._path, self._columns, self._block, self._part)
        mended = clock.derived(lambda rows: clocks.mended(clock, 0, rows))
        return table.set_clock(mended, stated.source, stated.rate_hz)

    def tables(self, rates: Sequence[Stated] = (), even: bool = False) -> list[Table]:
        """`rates` might each be that of all columns. If `even`, they are surer than a clock."""
        if not len(self._block) or not self._columns:
            return []
        rates = [stated for stated in rates if 0 < stated.rate_hz < 1e9]
        found = clocks.find_clocks(self._columns, self._block)
        channels = [column for column in self._columns if column not in found]
        channels = [c for c in channels if self._filled.count[c.index] or not is_clock(c.name)]
        first = self._columns[0]
        if not (found or rates or first.written) and len(channels) > 1:
            found = [first] if clocks.is_ramp(first, self._block) else []

        groups = self._by_clock(channels, found)
        tables = []
        for clock, members in groups:
            own = [members[0].stated] if members[0].stated else rates
            if table := self._table(clock, members, own, even, is_alone=len(groups) == 1):
                tables += padding.by_filled_rows(table, self._filled)
        return tables

    def _by_clock(
        self, channels: Sequence[Column], found: Sequence[Column]
    ) -> list[tuple[Column | None, list[Column]]]:
        """A clock serves the columns to its right."""
        repeats = Counter(column.name for column in channels)
        keys = {clock: self._identity(clock) for clock in found}
        groups: dict[object, tuple[Column | None, list[Column]]] = {}
        for column in channels:
            if repeats[column.name] > 1:
                column.name = f"{column.name}#{column.number}"
            if column.stated and not 0 < column.stated.rate_hz < 1e9:
                column.stated = None  # Delsys gives -1 Hz for a device with no fixed rate
            to_left = [clock for clock in found if clock.index < column.index]
            clock = to_left[-1] if to_left else next(iter(found), None)
            key = (clock and keys[clock], column.stated and column.stated.rate_hz)
            groups.setdefault(key, (clock, []))[1].append(column)
        return list(groups.values())

    def _is_kept(self, column: Column) -> bool:
        if self._filled.count[column.index]:
            return True
        if column.problem:
            self._skipped.append(f"column {column.name!r}, which is text: {column.problem}")
            if may_be_clock(column.name) or re.search(
                r"has '[-(]?[\d.,]+\)?\D{1,6}',", column.problem
            ):
                warnings.warn(
                    f"{self._path}, column {column.name!r} is left out: {column.problem}",
                    stacklevel=2,
                )
        return bool(column.written) and not column.problem

    def _identity(self, clock: Column) -> tuple[bytes, int]:
        """Equal for two columns that hold the same times."""
        stamps = clocks.stamps_of(clock, self._block)
        return stamps.tobytes(), padding.clock_end(self._block, clock.index)

    def _table(
        self,
        clock: Column | None,
        members: list[Column],
        rates: Sequence[Stated],
        even: bool,
        is_alone: bool,
    ) -> Table | None:
        end = max(self._filled.end[column.index] for column in members)
        if clock:
            end = self._timed_end(clock, members, is_alone)
        if not end:
            self._skipped += [f"column {column.name!r}, which is empty" for column in members]
            return None
        if is_alone and end < len(self._block):
            self._skipped.append(f"the last {len(self._block) - end} rows, which were never filled")
        table = Table(self._path, members, self._block.cut(slice(end)), self._part)
        table.guessed = "clock"
        if clock:
            date(table, clock, rates, even)
        elif len({stated.rate_hz for stated in rates}) > 1:
            choices = "; ".join(stated.source for stated in rates[:4])
            table.doubts.append(f"{self._path} states several rates ({choices})")
        elif rates:
            table.set_rate(*rates[0])
        if not clock and (zeros := padding.zero_rows_at_end(table)):
            table.doubts.append(
                f"{self._path} ends in {zeros} rows of zeros, which are kept; if they were never "
                f"filled, end it earlier, as in {self._path.name}@:SECONDS"
            )
        return table

    def _timed_end(self, clock: Column, members: list[Column], is_alone: bool) -> int:
        end = padding.clock_end(self._block, clock.index)
        if not is_alone or end == len(self._block):
            return end
        rest = self._block.read([c.index for c in members], slice(end, end + clocks.HEAD_ROWS))
        with_values = np.flatnonzero(np.nan_to_num(rest).any(axis=1))
        if with_values.tolist() == [0]:  # only its stamp is missing
            return end + 1
        if with_values.size:
            message = f"{self._path} has no times after data row {end}, and the rest is left out"
            warnings.warn(message, stacklevel=2)
        return end
