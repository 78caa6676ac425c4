"""Tells the row of names from the titles, notes, units and rates around it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from controllerd.files import preamble
from controllerd.files.names import is_clock, is_unit, may_be_clock
from controllerd.files.numbers import is_number, is_text, split
from controllerd.files.preamble import Row

NO_UNIT = {"", "-", "--", "*", "none", "n/a", "no_units", "unitless"}


@dataclass(frozen=True)
class NamesRow:
    """The fields are those of `Heading`."""

    delimiter: str
    sample: Sequence[Sequence[str]]
    width: int
    usual_cells: int

    def find(self, rows: Sequence[Row]) -> Row | None:
        last_line = rows[-1].line if rows else 0
        rows = [row._replace(cells=self._fitted(row)) for row in rows]
        rows = [row for row in rows if not is_note(row, self.delimiter)]
        fitting = [row for row in rows if self._fits(row)]
        named = [row for row in rows if not (is_units(row.cells) or is_rates(row.cells))]
        last = named[-1] if named else None
        if last and self.delimiter != " " and len(last.cells) > 1:
            has_only_words = not any(map(is_number, last.cells))
            if has_only_words and (last.line == last_line or not fitting):
                return last
        candidates = [row for row in fitting if row in named] or fitting
        plain = [
            row
            for row in candidates
            if any(map(may_be_clock, row.cells)) or not any(map(is_number, row.cells[1:]))
        ]
        return (plain or candidates)[-1] if candidates else None

    def _fits(self, row: Row) -> bool:
        longest = max(map(len, self.sample))
        if self.delimiter == " " or self.width == 1:  # a title, too, has words between spaces
            return self.width <= len(row.cells) <= longest + 1 or len(row.cells) > self.width == 1
        return len(row.cells) >= self.width

    def _fitted(self, row: Row) -> list[str]:
        """Names are not always divided as their numbers are."""
        longest = max(map(len, self.sample))
        if len(row.cells) in (self.width, longest, self.usual_cells):
            return row.cells
        text = row.text.strip(" \t#%/")
        ways = [list(filter(None, row.cells)), re.split(r"\s*\t\s*|\s{2,}", text)]
        if len(row.cells) == 1 or self.delimiter == " ":
            ways += [split(text, other) for other in ",;"]
            ways += [re.split(r"\s+(?![(\[])", text)] * (
                self.delimiter == " " or is_clock(text.split()[0])
            )
        counts_rows = [cells[0] for cells in self.sample[:3]] in (["0", "1", "2"], ["1", "2", "3"])
        if counts_rows and self.delimiter != "," and not may_be_clock(row.cells[0]):
            ways.append(["", *row.cells] if len(row.cells) > 1 else [])  # R names no row numbers
        return next((cells for cells in ways if len(cells) == longest), row.cells)


def is_units(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if cell.casefold() not in NO_UNIT and not cell.endswith(":")]
    filled = [cell for cell in filled if is_unit(cell.strip("()[]")) or not may_be_clock(cell)]
    units = [
        cell
        for cell in filled
        if re.fullmatch(r"\(.*\)|\[.*\]", cell) or (is_unit(cell) and cell not in ("a", "n", "v"))
    ]
    return 2 * len(units) > len(filled) or all(cell.casefold() in NO_UNIT for cell in cells)


def is_rates(cells: Sequence[str]) -> bool:
    """Or periods."""
    return all(re.fullmatch(r"|-?[\d.,]+ ?(?:hz|s)", cell, re.I) for cell in cells[:2])


def is_note(row: Row, delimiter: str) -> bool:
    """Such as `Subject: 3`."""
    cells = row.cells
    is_keyed = re.search("[:=]$", cells[0]) and not cells[:2][-1].endswith(":")
    is_alone = len(cells) == 1 and re.search("=|: ", cells[0])
    is_short = len(cells) <= 3 or delimiter == " " or all(map(is_number, cells[1:]))
    states = is_short and (preamble.stated_rates([row], delimiter) or preamble.stated_units([row]))
    is_numbers = not any(map(is_text, cells)) and not all(c.isdecimal() for c in cells if c)
    return bool(is_keyed or is_alone or states or is_numbers)
