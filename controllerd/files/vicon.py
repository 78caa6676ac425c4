"""Vicon Nexus CSV exports.

Each section has a title, its rate, a row of devices, the column names and their units.
"""

import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from controllerd.errors import BadInput
from controllerd.files.numbers import as_number, read_block, split
from controllerd.files.table import Table, with_owners

TITLES = {"devices", "trajectories", "model outputs", "joints", "segments", "events"}


def section_starts(lines: Sequence[str]) -> list[int]:
    """Where each section's title is. Empty if this is not a Nexus export."""
    if not any("sub frame" in line[:40].casefold() for line in lines[:200]):
        return []
    return [i for i, line in enumerate(lines) if line[:200].strip(' \t,;"').casefold() in TITLES]


def read(path: Path, lines: Sequence[str], starts: Sequence[int]) -> list[Table]:
    tables = []
    for start, stop in zip(starts, [*starts[1:], len(lines)], strict=True):
        header = range(start, min(stop, start + 12))
        labels = next((i for i in header if "sub frame" in lines[i][:40].casefold()), None)
        if labels is not None:
            section = [*lines[:stop], *[""] * (stop < len(lines))]
            tables.append(_read_section(path, section, start, labels))
        elif "events" not in lines[start].casefold():
            warnings.warn(
                f"{path}, line {start + 1}: this section has no Sub Frame column, and is left out",
                stacklevel=2,
            )
    return tables


def _read_section(path: Path, lines: Sequence[str], start: int, labels: int) -> Table:
    delimiter = max("\t;,", key=lines[labels].count)
    above = [cells for line in lines[start + 1 : labels] if (cells := split(line, delimiter))]
    rate = as_number(above[0][0]) if above else 0.0
    filled = (i for i in range(labels + 1, len(lines)) if lines[i].strip())
    unit_row = next(filled, None)
    if not 0 < rate < np.inf or unit_row is None:
        raise BadInput(f"{path}, line {start + 1}: this section lacks its rate or its rows")
    names = split(lines[labels], delimiter)
    units = (["", "", *split(lines[unit_row], delimiter)[2:]] + [""] * len(names))[: len(names)]
    block = read_block(path, lines, unit_row + 1, delimiter, len(names), ragged=True)
    owners = next((cells for cells in above if not cells[0]), [])

    table = Table(path, with_owners(names, owners), units, block)
    table.clock_columns = table.columns[:2]
    if [name.casefold() for name in names[:2]] != ["frame", "sub frame"]:
        raise BadInput(f"{path}, line {labels + 1}: put Frame and Sub Frame first, as Nexus does")
    frame, sub_frame = (column.values("") for column in table.clock_columns)
    table.time = ((frame - 1) * (sub_frame.max() + 1) + sub_frame) / rate
    return table
