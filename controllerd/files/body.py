"""The rows of numbers under a heading, read a piece at a time."""

import math
import warnings
from pathlib import Path

import numpy as np

from controllerd.compiled import Array
from controllerd.files import block
from controllerd.files.block import Block, Spool
from controllerd.files.heading import Heading
from controllerd.files.numbers import (
    Decimals,
    as_number,
    as_seconds,
    first_unread,
    is_number,
    is_text,
    numbers_in,
)
from controllerd.files.rows import Rows
from controllerd.files.text import Lines
from controllerd.files.vendor import Vendor


class Body:
    def __init__(self, heading: Heading, vendor: Vendor) -> None:
        self._heading = heading
        self._delimiter = heading.delimiter
        self._width = len(heading.columns)
        self._times = {column.index for column in heading.columns if self._is_time(column.index)}
        labels = sum(is_text(row[0]) for row in heading.sample)
        has_labels = 2 * labels > len(heading.sample) and 0 not in self._times
        self.rows = Rows(heading, vendor, has_labels)
        self._decimals = Decimals()
        self._spool = Spool()

    def read(self, lines: Lines) -> Block:
        """Up to the end of the text, or to the heading of another table."""
        if (whole := self._whole_file(lines)) is not None:
            lines.skip_the_rest()
            return Block.of(whole)
        while not (lines.ended or self.rows.ended):
            first = lines.number
            piece = lines.take()
            values = self._at_once(piece)
            self._spool.add(self._carefully(piece, first, lines) if values is None else values)
        for index in self._times:
            self._heading.columns[index].set_unit("s", "its times of day")
        for index, cell in self._decimals.doubtful().items():
            value = as_number(cell, self._decimals.mark(index))
            warnings.warn(
                f"{self._heading.path}, column {self._heading.columns[index].name!r}: {cell} is "
                f"read as {value:g}; if that is wrong, save it with no thousands separators",
                stacklevel=2,
            )
        return self._spool.block()

    def _is_time(self, index: int) -> bool:
        cells = [row[index] for row in self._heading.sample[:20] if len(row) > index]
        return 2 * sum(not math.isnan(as_seconds(cell)) for cell in cells) > len(cells)

    def _whole_file(self, lines: Lines) -> Array | None:
        """NumPy reads a clean file faster than it reads that file's lines."""
        sample = lines.peek(50)
        if lines.path is None or self._loaded(sample) is None:
            return None
        rows = lines.path.stat().st_size * len(sample) / len("\n".join(sample))
        if 8 * self._width * rows > block.IN_MEMORY_BYTES:
            return None
        return self._loaded(lines.path, lines.number - 1)

    def _loaded(self, text: Path | list[str], skipped: int = 0) -> Array | None:
        between = None if self._delimiter == " " else self._delimiter
        try:
            with warnings.catch_warnings(action="ignore"):
                values = np.loadtxt(
                    text, float, None, between, skiprows=skipped, ndmin=2, encoding="latin-1"
                )
        except (ValueError, OSError, EOFError):
            return None
        return values if len(values) and values.shape[1] == self._width else None

    def _at_once(self, piece: list[str]) -> Array | None:
        """If every cell is a plain number."""
        if self._decimals.any_comma:
            text = "\n".join(piece)
            if "." in text or self._delimiter == "," or self._decimals.any_point:
                return None
            piece = text.replace(",", ".").split("\n")
        if piece[0].rstrip(" ").endswith(self._delimiter):
            piece = [line.rstrip(f" {self._delimiter}") for line in piece]
        return self._loaded(piece)

    def _carefully(self, piece: list[str], first: int, lines: Lines) -> Array:
        rows = self.rows.take(piece, first, lines)
        numbers = list(rows)
        values = np.empty((len(rows), self._width))
        columns = [list(map(str.strip, cells)) for cells in zip(*rows.values(), strict=True)]
        if any("," in "".join(cells) for cells in columns):
            for index, cells in enumerate(columns):
                self._decimals.learn(index, cells)
        for column, cells in zip(self._heading.columns, columns, strict=False):
            if column.index in self._times:
                values[:, column.index] = list(map(as_seconds, cells))
            else:
                values[:, column.index] = numbers_in(cells, self._decimals.mark(column.index))
            row = None if column.problem else first_unread(cells, values[:, column.index])
            if row is not None:
                cell = cells[row][:40]
                why = "but a column needs one decimal mark" if is_number(cell) else "not a number"
                column.problem = f"line {numbers[row]} has {cell!r}, {why}"
        return values
