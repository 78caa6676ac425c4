"""Sorts the lines under a heading into rows of data, and all else."""

import re
from collections.abc import Sequence

from controllerd.errors import BadInput
from controllerd.files.heading import REMARKS, Heading
from controllerd.files.layout import is_comment
from controllerd.files.names import is_clock
from controllerd.files.numbers import (
    cells_of,
    is_number,
    is_text,
    split,
)
from controllerd.files.text import Lines
from controllerd.files.vendor import Vendor

MAX_BROKEN_SHARE = 0.01
_BEGINS_WITH_A_NUMBER = re.compile(r'[\s,;|"]*[-+−]?[.,]?\d')


class Rows:
    def __init__(self, heading: Heading, vendor: Vendor, has_labels: bool) -> None:
        """With `has_labels`, each row begins with text."""
        self._heading = heading
        self._vendor = vendor
        self._has_labels = has_labels
        self._delimiter = heading.delimiter
        self._width = len(heading.columns)
        self._fewest = self._fewest_cells()
        self.ended = False
        """Whether the heading of another table has come."""
        self.left_out: dict[str, list[int]] = {}
        """For each reason, its lines."""

    def _fewest_cells(self) -> int:
        """A row may leave out the empty cells at its end, if its format or its fellows do."""
        if self._delimiter != " " and self._vendor.ragged:
            return 1
        fewest = self._width
        while fewest > 1 and REMARKS.fullmatch(self._heading.columns[fewest - 1].name):
            fewest -= 1
        lengths = [len(cells) for cells in self._heading.sample]
        if self._delimiter != " " and len(lengths) > 10 and max(lengths) >= fewest:
            return min(fewest, self._heading.usual_cells)
        return fewest

    def take(self, piece: list[str], first: int, lines: Lines) -> dict[int, list[str]]:
        """By their lines, each with a cell for each column."""
        rows: dict[int, list[str]] = {}
        padding = f' \t"{self._delimiter}'
        end = self._end_of_data(piece) if lines.ended else len(piece)
        broken: list[tuple[int, int]] = []
        for n, line in enumerate(piece):
            if not line.strip(padding):
                continue
            if n >= end or not _BEGINS_WITH_A_NUMBER.match(line):
                if self._begins_another_table(line):
                    self._hand_back(piece, first, n, max(rows, default=first - 1), lines)
                    break
                if reason := self._why_no_data(line, n >= end):
                    self.left_out.setdefault(reason, []).append(first + n)
                    continue
            cells = cells_of(line, self._delimiter)
            if len(cells) != self._width:
                is_last = rows and lines.ended and n == end - 1
                if is_last and len(cells) < self._width and self._is_cut(cells, piece, n):
                    self.left_out.setdefault("cut", []).append(first + n)
                    continue
                if self._is_broken(cells, piece, n, first):
                    broken.append((first + n, len(split(line, self._delimiter))))
                    cells = []
                cells = (cells + [""] * self._width)[: self._width]
            rows[first + n] = cells
        if len(broken) > MAX_BROKEN_SHARE * len(rows):
            raise BadInput(
                f"{self._heading.path}, line {broken[0][0]}: {broken[0][1]} values under "
                f"{self._width} column names; mend that line, or export the file again"
            )
        self.left_out.setdefault("broken", []).extend(line for line, _ in broken)
        return rows

    def _end_of_data(self, piece: Sequence[str]) -> int:
        """Totals and closing notes begin with a word."""
        for n in range(len(piece), 0, -1):
            cells = split(piece[n - 1], self._delimiter)
            is_word = cells and is_text(cells[0]) and re.fullmatch(r"[^\W\d]\D*", cells[0])
            if cells and (self._has_labels or not is_word):
                return n
        return 0

    def _begins_another_table(self, line: str) -> bool:
        if self._vendor.section:
            return re.match(self._vendor.section, line, re.I) is not None
        cells = split(line, self._delimiter)
        if self._vendor.name or len(cells) < 2 or any(map(is_number, cells)):
            return False
        own = self._heading.names_row
        has_clock = is_clock(re.sub(r"\s*[(\[].*", "", cells[0]))
        return has_clock and own is not None and cells != own.cells

    def _hand_back(self, piece: list[str], first: int, n: int, last_row: int, lines: Lines) -> None:
        """With the notes just above it, which belong to it."""
        start = n if self._vendor.section else last_row + 1 - first
        for numbers in self.left_out.values():
            numbers[:] = [number for number in numbers if number < first + start]
        lines.put_back(piece[start:])
        self.ended = True

    def _why_no_data(self, line: str, is_after_data: bool) -> str | None:
        if is_comment(line) or self._vendor.is_between(line):
            return "comment"
        cells = split(line, self._delimiter)
        has_values = any(cell and not is_text(cell) for cell in cells)
        is_short = len(cells) < self._fewest and is_text(cells[0]) and not self._has_labels
        if is_after_data or is_short or (self._width > 1 and not has_values):
            return "text"
        return None

    def _is_cut(self, cells: Sequence[str], piece: Sequence[str], n: int) -> bool:
        has_no_line_end = n == len(piece) - 1
        is_shorter = len(cells) < len(cells_of(piece[n - 1], self._delimiter))
        return len(cells) < self._fewest or (has_no_line_end and is_shorter and self._fewest == 1)

    def _is_broken(self, cells: list[str], piece: list[str], n: int, first: int) -> bool:
        if beyond := [cell.strip() for cell in cells[self._width :] if cell.strip()]:
            is_remark = beyond[0].startswith("#") or all(map(is_text, beyond))
            if not (self._vendor.strays or is_remark):
                return True
            self.left_out.setdefault("beyond", []).append(first + n)
        if (
            len(cells) < self._fewest
            and self._delimiter != " "
            and first + n > self._heading.first_data_line + 2
        ):
            rest = (piece[later].count(self._delimiter) for later in range(n, len(piece)))
            if len(piece) - n > 3 and all(count < len(cells) for count in rest):
                self._fewest = len(cells)  # the columns at the right have ended
        return len(cells) < self._fewest
