"""Splits the columns of one text table by the rates at which they were sampled."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from controllerd.compiled import Array
from controllerd.files.numbers import Block
from controllerd.files.table import Table, is_clock


def by_clock(path: Path, names: Sequence[str], units: Sequence[str], block: Block) -> list[Table]:
    """A time column serves those to its right. A slower channel may fill only every nth row."""
    values, clocks = block.values, [n for n, name in enumerate(names) if is_clock(name)]
    # `time` beside `timestamp` is one clock written twice.
    clocks = [n for n in clocks if n - 1 not in clocks]
    if len(clocks) < 2 and not np.isnan(values[:4]).any():
        return [Table(path, names, units, block)]
    repeats = Counter(name for n, name in enumerate(names) if n not in clocks)
    names = [f"{name}#{n}" if repeats[name] > 1 else name for n, name in enumerate(names, 1)]

    groups: dict[tuple[bytes, int, int], list[int]] = {}
    for n in sorted(set(range(len(names))) - set(clocks)):
        own = [max((c for c in clocks if c < n), default=clocks[0])] if clocks else []
        time = values[: _length(values[:, own[0]]) if len(clocks) > 1 else None, own]
        first, stride = _spacing(values[: len(time), n]) if clocks else (0, 1)
        groups.setdefault((time[first::stride].tobytes(), first, stride), own).append(n)

    tables = []
    for (time_bytes, first, stride), members in groups.items():
        rows = values[first::stride][: len(time_bytes) // 8 if clocks else None]
        problems = {m: block.problems[n] for m, n in enumerate(members) if n in block.problems}
        described = ([names[n] for n in members], [units[n] for n in members])
        numbers = [n + 1 for n in members]
        tables.append(Table(path, *described, Block(rows[:, members], problems), numbers=numbers))
    return tables


def _length(time: Array) -> int:
    """A short column is padded with empty cells, or with zeros."""
    filled = np.flatnonzero(np.isfinite(time) & (time != 0))
    return int(filled[-1]) + 1 if filled.size else min(1, len(time))


def _spacing(values: Array) -> tuple[int, int]:
    """The first filled row and the step to the next, if they are regular from end to end."""
    filled = np.flatnonzero(~np.isnan(values))
    if len(filled) > 2 and (stride := int(filled[1] - filled[0])) > 1:
        regular = np.arange(filled[0] % stride, len(values), stride)
        if np.array_equal(filled, regular):
            return int(filled[0]), stride
    return 0, 1
