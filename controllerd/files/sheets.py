"""Workbooks. Each sheet takes the same path as a text file."""

import itertools
from collections.abc import Iterator
from datetime import timedelta
from pathlib import Path
from typing import Any

from controllerd.errors import BadInput
from controllerd.files.delimited import read_lines
from controllerd.files.libraries import library
from controllerd.files.table import Table
from controllerd.files.text import Lines, plain

MAX_MB = 200
PIECE_ROWS = 10_000


def read(path: Path, skipped: list[str]) -> list[Table]:
    calamine = library("python_calamine", "excel", f"{path} is a workbook, which")
    with path.open("rb") as file:
        workbook = calamine.CalamineWorkbook.from_filelike(file)
    tables: list[Table] = []
    refusals = []
    for name in workbook.sheet_names:
        notes: list[str] = []
        try:
            lines = Lines(_pieces(path, workbook.get_sheet_by_name(name)))
            tables += read_lines(path, lines, notes, name if workbook.sheet_names[1:] else "", "\t")
        except BadInput as error:
            refusals.append(error)
            notes = [f"all of it: {error}"]
        skipped += [f"sheet {name!r}: {note}" for note in notes]
    if refusals and not tables:
        raise refusals[0]
    return tables


def _pieces(path: Path, sheet: Any) -> Iterator[list[str]]:
    """Its lines have the numbers of its rows."""
    empty_rows: list[list[object]] = [[]] * (sheet.start or (0, 0))[0]
    rows = itertools.chain(empty_rows, sheet.to_python(), [[]])
    while piece := list(itertools.islice(rows, PIECE_ROWS)):
        yield [plain(path, "\t".join(map(_text, row))) for row in piece]


def _text(cell: object) -> str:
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        return text + "0" if text[-4:-3] == "." and "e" not in text else text  # or 1.003 is 1003
    if isinstance(cell, timedelta):
        return _text(cell.total_seconds())
    return " ".join(str(cell).replace('"', "").split())
