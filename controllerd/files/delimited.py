"""The one path for text: find each table, its names, units and clock, and read its numbers."""

import itertools
import re
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from controllerd.errors import BadInput, listed
from controllerd.files.body import Body
from controllerd.files.grouping import Grouping
from controllerd.files.heading import Heading
from controllerd.files.layout import first_data_line
from controllerd.files.numbers import as_number, find_delimiter, is_number, is_text, split
from controllerd.files.table import Table, warn_if_short
from controllerd.files.text import Lines, pieces_of
from controllerd.files.vendor import Vendor
from controllerd.files.vendors import VENDORS

MAX_MB = 20_000
HEAD_LINES, SAMPLE_LINES = 1000, 100
MAX_SECTIONS = 200
_LEFT_OUT = {
    # For each reason, what was skipped, and the warning if it deserves one.
    "cut": ("{}, which ends in mid-row", "ends in mid-row; {} is left out"),
    "broken": ("the values on {}", "has too few or too many values on {}; they count as missing"),
    "text": ("the text on {}", "has text in place of a row on {}; that is left out"),
    "comment": ("the comments on {}", ""),
    "beyond": ("cells past the named columns on {}", ""),
}


def read(path: Path, skipped: list[str]) -> list[Table]:
    return read_lines(path, Lines(pieces_of(path, MAX_MB), path), skipped)


def read_lines(
    path: Path, lines: Lines, skipped: list[str], part: str = "", delimiter: str = ""
) -> list[Table]:
    vendor = _vendor_of(lines.peek(HEAD_LINES))
    if vendor.also_divides:
        lines = _divided(lines, vendor.also_divides)
    tables: list[Table] = []
    has_table = False
    for _ in range(MAX_SECTIONS):
        if lines.ended:
            break
        if heading := _next_heading(path, lines, vendor, delimiter, skipped):
            has_table = True
            tables += _section(heading, lines, vendor, part, skipped)
        elif not vendor.section:
            break
    else:
        raise BadInput(f"{path} has over {MAX_SECTIONS} tables in it; export fewer at a time")
    if not has_table:
        place = f"under a heading as {vendor.name} writes it" if vendor.name else "near its start"
        raise BadInput(
            f"{path} has no rows of numbers {place}; give a table, or a lab's own export"
        )
    return tables


def _find(pattern: str, lines: Sequence[str], start: int = 0) -> int | None:
    match = re.compile(pattern, re.I).match
    found = (
        n for n in range(start, len(lines)) if match(lines[n][:500].replace('"', "").lstrip(" "))
    )
    return next(found, None)


def _vendor_of(head: Sequence[str]) -> Vendor:
    with_words = [line for line in head if re.search("[a-df-zA-DF-Z]", line[:500])]
    known = (vendor for vendor in VENDORS if _find(vendor.sign, with_words) is not None)
    return next(known, Vendor())


def _divided(lines: Lines, also: str) -> Lines:
    pieces = iter(lambda: [line.replace(also, "\t") for line in lines.take()], [])
    return Lines(pieces)


def _next_heading(
    path: Path, lines: Lines, vendor: Vendor, delimiter: str, skipped: list[str]
) -> Heading | None:
    """Takes the lines above the next rows of numbers, or else a section that has none."""
    first_line = lines.number
    head = lines.peek(HEAD_LINES)
    if vendor.section:
        head = head[: _find(vendor.section, head, 1)]
    first, delimiter = _data_start(head, vendor, delimiter)
    if first is None:
        lines.take(len(head))
        if any(line.strip(' \t,;"') for line in head):
            where = _lines(range(first_line, lines.number))
            skipped.append(f"{where}, which hold no table of numbers")
        return None
    data = [line for line in head[first : first + SAMPLE_LINES] if not vendor.is_between(line)]
    heading = Heading(path, lines.take(first) if first else [], first_line, data, delimiter)
    heading.describe()
    vendor.describe(heading)
    return heading


def _data_start(head: Sequence[str], vendor: Vendor, delimiter: str) -> tuple[int | None, str]:
    if not vendor.name:
        delimiter = delimiter or find_delimiter(head)
        return first_data_line(head, delimiter), delimiter
    end = _find(vendor.heading_ends or vendor.sign, head)
    if end is None:
        return None, delimiter
    below = [n for n in range(end + 1, len(head)) if head[n].strip(' \t,;"')][vendor.extra_rows :]
    delimiter = delimiter or find_delimiter([head[n] for n in below])

    def is_data(n: int) -> bool:
        filled = [cell for cell in split(head[n], delimiter) if cell]
        is_keyed = filled and is_text(filled[0]) and re.match(r"[^\W\d]|\W.*[a-z]", filled[0])
        return not is_keyed and any(map(is_number, filled))

    return next(filter(is_data, below), None), delimiter


def _section(
    heading: Heading, lines: Lines, vendor: Vendor, part: str, skipped: list[str]
) -> list[Table]:
    path = heading.path
    if unused := [row.line for row in heading.rows if row.line not in heading.used]:
        skipped.append(f"{_lines(unused)}, above the table")
    for row in heading.rows[-1:]:
        if (
            not vendor.name
            and row.line in unused
            and 2 * sum(map(_is_fraction, row.cells)) > len(row.cells) > 1
        ):
            message = f"{path}, line {row.line} is not taken for data; if it is, mend it"
            warnings.warn(message, stacklevel=2)
    if not heading.columns:
        return []
    is_flat = len(heading.sample) < SAMPLE_LINES / 2 and heading.width >= 500
    if is_flat and not (vendor.name or heading.names_row):
        return _transposed(heading, lines, part, skipped)
    body = Body(heading, vendor)
    block = body.read(lines)
    for reason, numbers in body.rows.left_out.items():
        what, warning = _LEFT_OUT[reason]
        if numbers:
            skipped.append(what.format(_lines(numbers)))
        if numbers and warning:
            warnings.warn(f"{path} {warning.format(_lines(numbers))}", stacklevel=2)
    first_row = block.read(range(len(heading.columns)), slice(1))
    if len(block) > 20 and set(first_row[np.isfinite(first_row)]) == {len(block) - 1}:
        skipped.append("the first row, which counts the rows below it")
        block = block.cut(slice(1, None))
    warn_if_short(path, len(block), heading.promised_rows)
    channels = [column for column in heading.columns if column.index not in heading.counters]
    grouping = Grouping(path, channels, block, skipped, part)
    if heading.clock and len(block):
        return [grouping.on_clock(heading.clock(block), heading.rates[0])]
    return grouping.tables(heading.rates, vendor.even)


def _transposed(heading: Heading, lines: Lines, part: str, skipped: list[str]) -> list[Table]:
    """A few very long rows are a channel each."""
    lines.take(HEAD_LINES)
    warnings.warn(f"{heading.path} is read with a channel in each row", stacklevel=2)
    rows = ["\t".join(cells) for cells in itertools.zip_longest(*heading.sample, fillvalue="")]
    return read_lines(heading.path, Lines(iter([rows])), skipped, part, "\t")


def _is_fraction(cell: str) -> bool:
    return is_number(cell) and as_number(cell) % 1 > 0


def _lines(numbers: Sequence[int]) -> str:
    """As in `lines 1 to 4, 9`."""
    runs = itertools.groupby(enumerate(numbers), lambda each: each[1] - each[0])
    ends = ([number for _, number in run] for _, run in runs)
    texts = [f"{run[0]} to {run[-1]}" if run[1:] else str(run[0]) for run in ends]
    return f"{'lines' if numbers[1:] else 'line'} {listed(texts, 6)}"
