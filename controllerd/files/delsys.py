"""Delsys CSV exports, from EMGworks and from Trigno Discover. Each channel has its own rate."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from controllerd.errors import BadInput
from controllerd.files.clocks import by_clock
from controllerd.files.delimited import name_and_unit
from controllerd.files.numbers import (
    SAMPLE_LINES,
    Block,
    as_number,
    header_rows,
    is_number,
    read_block,
)
from controllerd.files.table import Table, warn_if_short, with_owners

_LABEL = re.compile(
    r"label: (.+?) sampling frequency: (\S+) number of points: (\d+).*? unit: (\S+)", re.I
)
_CLOCK = re.compile(r"x ?\[s\]|.* time series \(s\)", re.I)


def read(path: Path, lines: Sequence[str]) -> list[Table] | None:
    if found := header_rows(lines, r"x ?\[s\]"):
        return _emgworks(path, lines, found[0], *found[1][0])
    if found := header_rows(lines, r"collection length \(seconds\):?"):
        return _discover(path, lines, *found)
    return None


def _emgworks(
    path: Path, lines: Sequence[str], delimiter: str, row: int, cells: list[str]
) -> list[Table]:
    labels = {m[1].strip(): m for line in lines[:row] if (m := _LABEL.search(line[:500]))}
    names, units = map(list, zip(*map(_named, cells), strict=True))
    units = [
        labels[name][4] if name in labels else unit for name, unit in zip(names, units, strict=True)
    ]
    tables = by_clock(
        path, names, units, read_block(path, lines, row + 1, delimiter, len(names), True)
    )
    for table in tables:
        if label := labels.get(table.columns[-1].name):
            table.set_rate(as_number(label[2]))
            if table is tables[0]:
                warn_if_short(path, len(table.block.values), label[3])
    return tables


def _discover(
    path: Path, lines: Sequence[str], delimiter: str, rows: list[tuple[int, list[str]]]
) -> list[Table]:
    """Below the length: sensors, their modes, channels, their rates, perhaps their periods."""
    first = next((n for n, cells in rows if is_number(cells[0])), SAMPLE_LINES)
    above = [cells for n, cells in rows[1:] if n < first]
    rates_at = next((n for n, cells in enumerate(above) if cells[-1].casefold().endswith("hz")), 0)
    if rates_at < 2:
        raise BadInput(f"{path} lacks its channels' names or rates; export it with its header")
    names, units = map(list, zip(*map(_named, above[rates_at - 1]), strict=True))
    names, width = with_owners(names, above[0]), len(names)
    # Event marks may follow the channels, in columns of their own.
    cut = [
        *lines[:first],
        *(delimiter.join(line.split(delimiter)[:width]) for line in lines[first:]),
    ]
    block = read_block(path, cut, first, delimiter, width, ragged=True)
    rates = [as_number(cell[:-2].strip()) for cell in [*above[rates_at], *[""] * width][:width]]
    if "time" in names:
        tables = by_clock(path, names, units, block)
        return [table.set_rate(rates[table.columns[-1].number - 1]) for table in tables]
    tables = []
    for rate_hz in dict.fromkeys(rates):
        members = [n for n in range(width) if rates[n] is rate_hz or rates[n] == rate_hz]
        filled = np.flatnonzero(np.isfinite(block.values[:, members]).any(axis=1))
        problems = {m: block.problems[n] for m, n in enumerate(members) if n in block.problems}
        part = Block(block.values[: filled.max(initial=0) + 1, members], problems)
        described = [names[n] for n in members], [units[n] for n in members]
        tables.append(
            Table(path, *described, part, numbers=[n + 1 for n in members]).set_rate(rate_hz)
        )
    return tables


def _named(cell: str) -> tuple[str, str]:
    return ("time", "s") if _CLOCK.fullmatch(cell[:300]) else name_and_unit(cell)
