"""OpenSim storage (.sto) and motion (.mot) files."""

import re
from collections.abc import Sequence
from pathlib import Path

from controllerd.errors import BadInput
from controllerd.files.numbers import SAMPLE_LINES, find_delimiter, read_block, split
from controllerd.files.table import Table, warn_if_short


def header_end(lines: Sequence[str]) -> int | None:
    stripped = (line.strip(' \t,;"').casefold() for line in lines[:SAMPLE_LINES])
    return next((index for index, line in enumerate(stripped) if line == "endheader"), None)


def read(path: Path, lines: Sequence[str], end: int) -> list[Table]:
    header = "\n".join(lines[:end]).casefold()
    labels = next(
        (i for i in range(end + 1, end + SAMPLE_LINES) if "".join(lines[i : i + 1]).strip(" \t,;")),
        None,
    )
    if labels is None:
        raise BadInput(f"{path} ends with its header; export it again")
    delimiter = find_delimiter(lines[labels + 1 : labels + SAMPLE_LINES])
    names = split(lines[labels], delimiter if delimiter in lines[labels] else " ")
    block = read_block(path, lines, labels + 1, delimiter, len(names))

    promised = re.search(r"nrows\s*=\s*(\d{1,12})", header)
    warn_if_short(path, len(block.values), promised and promised[1])
    in_degrees = re.search(r"indegrees\s*=\s*yes", header)
    units = ["deg" if in_degrees and _may_be_an_angle(name) else "" for name in names]
    return [Table(path, names, units, block)]


def _may_be_an_angle(name: str) -> bool:
    """`inDegrees` covers only rotations, and the file does not say which those are."""
    return re.search(r"^time$|_t[xyz]$|moment|torque|force", name, re.I) is None
