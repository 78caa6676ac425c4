"""CSV, TSV and plain columns, with or without a header."""

import re
from collections.abc import Sequence
from pathlib import Path

from controllerd.errors import BadInput
from controllerd.files.numbers import find_delimiter, first_data_line, read_block, split
from controllerd.files.table import Table
from controllerd.hal.units import to_si

_NAME_AND_UNIT = re.compile(r"(.*\S)\s*[(\[]([^()\[\]]{1,20})[)\]]")


def read(path: Path, lines: Sequence[str]) -> list[Table]:
    delimiter = find_delimiter(lines)
    first = first_data_line(lines, delimiter)
    if first is None:
        raise BadInput(
            f"{path} has no rows of numbers near its start; "
            "give a CSV, TSV, Vicon Nexus CSV or OpenSim .sto or .mot file"
        )
    width = len(split(lines[first], delimiter))
    above = [cells for line in lines[:first] if (cells := split(line.lstrip("#"), delimiter))]
    unit_row = above.pop() if len(above) > 1 and _is_unit_row(above[-1]) else []
    header = next((cells for cells in reversed(above) if len(cells) >= width), None)
    if header is None:
        header = above[-1] if above and len(above[-1]) > 1 else [""] * width

    names, units = [], []
    for index, cell in enumerate(header):
        name, unit = _name_and_unit(cell)
        names.append(name or str(index + 1))
        units.append(unit or "".join(unit_row[index : index + 1]).strip("()[]"))
    return [Table(path, names, units, read_block(path, lines, first, delimiter, len(names)))]


def _is_unit_row(cells: Sequence[str]) -> bool:
    filled = [cell.strip("()[]") for cell in cells if cell.strip("-")]
    return 2 * sum(to_si(cell) is not None for cell in filled) >= len(filled)


def _name_and_unit(cell: str) -> tuple[str, str]:
    """`biceps (mV)` names a unit; `biceps (long)` and `EMG (1)` do not."""
    match = _NAME_AND_UNIT.fullmatch(cell[:300])
    if match and not match[2].isdigit() and to_si(match[2]):
        return match[1], match[2]
    return cell, ""
