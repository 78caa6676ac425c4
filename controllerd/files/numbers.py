"""The block of numbers in a text file, however it was delimited."""

import csv
import math
import re
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from controllerd.compiled import Array
from controllerd.errors import BadInput
from controllerd.files.text import Lines

DELIMITERS = ("\t", ";", ",", "|", " ")
MAX_LINE = 100_000
SAMPLE_LINES = 200

_NUMBER = re.compile(r"[-+−]?(?:(?:\d+(?:[.,]\d+|\.)?|[.,]\d+)(?:e[-+]?\d+)?|inf|infinity)", re.I)
_MISSING = {"", "nan", "-nan", "-nan(ind)", "na", "n/a", "#n/a", "null", "none"}


@dataclass
class Block:
    values: Array
    problems: dict[int, str] = field(default_factory=dict)
    """For each column that holds text, where. It matters only if that column is used."""


def split(line: str, delimiter: str) -> list[str]:
    """A line's cells, trimmed, without the empty ones at its end."""
    line = line[:MAX_LINE]
    if delimiter == " ":
        line = " ".join(line.split())
    if '"' in line:
        parts = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        parts = line.split(delimiter)
    cells = [part.strip() for part in parts]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def is_text(cell: str) -> bool:
    return not is_number(cell) and cell.casefold() not in _MISSING


def find_delimiter(lines: Sequence[str]) -> str:
    """The one that yields the most numbers."""
    sample = [line[:2000] for line in lines[:SAMPLE_LINES]]

    def score(delimiter: str) -> int:
        rows = [split(line, delimiter) for line in sample]
        # Spaces also cut up text, so they count only on lines that are all numbers.
        rows = [row for row in rows if delimiter != " " or not any(map(is_text, row[:-1]))]
        return sum(is_number(cell) for row in rows for cell in row)

    scores = {delimiter: score(delimiter) for delimiter in DELIMITERS}
    for delimiter in ("\t", ";"):  # beside these, commas are decimal marks
        if scores[delimiter] and sum(delimiter in line for line in sample) > len(sample) / 2:
            return delimiter
    return max(DELIMITERS, key=scores.__getitem__)


def first_data_line(lines: Sequence[str], delimiter: str) -> int | None:
    """The first line that has numbers where most lines have them."""
    rows = [split(line, delimiter) for line in lines[:SAMPLE_LINES]]
    shapes = [frozenset(i for i, cell in enumerate(row) if is_number(cell)) for row in rows]
    usual = Counter(shape for shape in reversed(shapes) if shape).most_common(1)
    if not usual:
        return None
    numeric = usual[0][0]
    return next(
        index
        for index, (row, shape) in enumerate(zip(rows, shapes, strict=True))
        if 2 * len(shape & numeric) >= len(numeric)
        and (
            not any(is_text(cell) for i, cell in enumerate(row) if i in numeric)
            # Columns may be named 1, 2, 3, but several fractions mean data with a flawed cell.
            or sum(not row[i].isdecimal() for i in shape & numeric) > 1
        )
    )


def read_block(
    path: Path, lines: Sequence[str], first: int, delimiter: str, width: int, ragged: bool = False
) -> Block:
    """`lines[first:]` as `width` columns. Empty cells become NaN; blank lines are passed over.

    In a `ragged` format, a row may leave out the empty cells at its end.
    """
    if (
        isinstance(lines, Lines)
        and lines.is_plain
        and (block := _at_once(path, delimiter, width, first))
    ):
        return block
    padding = f" \t{delimiter}"
    rows = [row for line in lines[first:] if (row := line.rstrip(padding))]
    if not rows:
        raise BadInput(f"{path} has no rows of numbers below its header; export it again")
    if delimiter != "," and "," in rows[-1] and not any("." in row for row in rows):
        rows = [row.replace(",", ".") for row in rows]
    if block := _at_once(rows, delimiter, width):
        return block
    if ragged and delimiter != " ":
        last = len(lines) - 1  # with no line end, so it may have been cut short
        lines = [
            line + delimiter * width * (n < last and bool(line.strip()))
            for n, line in enumerate(lines)
        ]
    return _read_cell_by_cell(path, lines, first, delimiter, width)


def _at_once(rows: Path | list[str], delimiter: str, width: int, skipped: int = 0) -> Block | None:
    """If every cell is a plain number."""
    try:
        with warnings.catch_warnings(action="ignore"):
            split_at = None if delimiter == " " else delimiter
            values = np.loadtxt(
                rows, float, None, split_at, skiprows=skipped, ndmin=2, encoding="latin-1"
            )
    except (ValueError, OSError, EOFError):
        return None
    return Block(values) if len(values) and values.shape[1] == width else None


def _read_cell_by_cell(
    path: Path, lines: Sequence[str], first: int, delimiter: str, width: int
) -> Block:
    numbered = [
        (number, line)
        for number, line in enumerate(lines[first:], first + 1)
        if line.strip(f' \t"{delimiter}') and not line.startswith(("# ", "##"))
    ]
    block = Block(np.full((len(numbered), width), np.nan))
    marks: dict[str, str] = {}
    for row, (number, line) in enumerate(numbered):
        cells = split(line, delimiter)
        count = len(cells) if delimiter == " " else line.count(delimiter) + 1
        if count < width and row == len(numbered) - 1 > 0:
            warnings.warn(f"{path} ends in mid-row; line {number} is left out", stacklevel=2)
            block.values = block.values[:-1]
        elif count < width or len(cells) > width:
            raise BadInput(
                f"{path}, line {number}: {len(cells)} values under {width} column names; "
                "mend that line, or export the file again"
            )
        else:
            for column, cell in enumerate(cells):
                if not cell:
                    continue
                if not math.isnan(value := as_number(cell)):
                    for mark in ".,":
                        if mark in cell and mark not in marks:
                            marks[mark] = f"{cell} on line {number}"
                elif is_text(cell):
                    block.problems.setdefault(column, f"line {number} has {cell[:40]!r}")
                block.values[row, column] = value
    if len(marks) > 1:
        raise BadInput(
            f"{path} has both {marks['.']} and {marks[',']}; "
            "export it with one decimal mark and no thousands separators"
        )
    return block


def as_number(cell: str) -> float:
    """NaN if it is none."""
    return float(cell.replace(",", ".").replace("−", "-")) if is_number(cell) else math.nan


def header_rows(lines: Sequence[str], key: str) -> tuple[str, list[tuple[int, list[str]]]] | None:
    """From the line whose first cell matches `key`: the delimiter, and the filled lines' cells."""
    head = lines[:SAMPLE_LINES]
    for start, line in enumerate(head):
        if found := re.match(rf'\s*"?(?:{key}) *"? *([\t;,|])', line[:100], re.I):
            rows = ((n, split(head[n], found[1])) for n in range(start, len(head)))
            return found[1], [(n, cells) for n, cells in rows if cells]
    return None
