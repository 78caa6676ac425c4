"""CSV, TSV and plain columns, with or without a header."""

import re
from collections.abc import Sequence
from pathlib import Path

from controllerd.errors import BadInput
from controllerd.files.clocks import by_clock
from controllerd.files.numbers import (
    SAMPLE_LINES,
    Block,
    find_delimiter,
    first_data_line,
    read_block,
    split,
)
from controllerd.files.table import Table, is_clock
from controllerd.hal.units import to_si

_NAME_AND_UNIT = re.compile(r"(.*?\S)\s*(?:[(\[]([^()\[\]]{1,20})[)\]]|,\s*([^,]{1,20}))")
# Only those that would be misread as SI, and that no name ends in by chance.
_UNIT_ENDING = re.compile(r"[_ /]([muµμ]V|deg|Nmm)$", re.I)
OTHER_UNITS = {"g", "G", "mG", "m/s", "m/s2", "m/s^2", "uT", "kg", "Hz", "counts"}


def read(path: Path, lines: Sequence[str]) -> list[Table]:
    return by_clock(path, *columns(path, lines))


def columns(path: Path, lines: Sequence[str], start: int = 0) -> tuple[list[str], list[str], Block]:
    """The names, units and numbers of the table that begins at `lines[start]`, or soon after."""
    head = lines[start : start + SAMPLE_LINES]
    delimiter = find_delimiter(head)
    first = first_data_line(head, delimiter)
    if first is None:
        raise BadInput(
            f"{path} has no rows of numbers near its start; give a table, or a lab's own export"
        )
    width = len(split(head[first], delimiter))
    above = [cells for line in head[:first] if (cells := split(line.lstrip("#"), delimiter))]
    unit_row = above.pop() if len(above) > 1 and _is_unit_row(above[-1]) else []
    header = next((cells for cells in reversed(above) if len(cells) >= width), None)
    if header is None:
        header = above[-1] if above and len(above[-1]) > 1 else [""] * width

    names, units = [], []
    for index, cell in enumerate(header):
        name, unit = name_and_unit(cell)
        names.append(name or str(index + 1))
        units.append(unit or "".join(unit_row[index : index + 1]).strip("()[]"))
    ragged = sum(map(is_clock, names)) > 1
    return names, units, read_block(path, lines, start + first, delimiter, len(names), ragged)


def _is_unit_row(cells: Sequence[str]) -> bool:
    filled = [cell.strip("()[]") for cell in cells if cell.strip("-")]
    return 2 * sum(to_si(cell) is not None for cell in filled) >= len(filled)


def name_and_unit(cell: str) -> tuple[str, str]:
    """`biceps (mV)` and `biceps,uV` name a unit; `biceps (long)` and `EMG (1)` do not.

    So does `biceps_mV`, which keeps its whole name.
    """
    match = _NAME_AND_UNIT.fullmatch(cell[:300])
    if (
        match
        and not (unit := match[2] or match[3]).isdigit()
        and (to_si(unit) or unit in OTHER_UNITS)
    ):
        return match[1], unit
    ending = _UNIT_ENDING.search(cell[-300:])
    return cell, ending[1] if ending else ""
