"""The lines above a table's numbers, and what they say of its columns."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path

from controllerd.errors import BadInput
from controllerd.files import preamble
from controllerd.files.block import Block
from controllerd.files.column import Column, Stated
from controllerd.files.names import add_owners, is_clock, is_unit, may_be_clock, set_name
from controllerd.files.numbers import as_number, cells_of, is_number, is_text, split
from controllerd.files.preamble import Row

MAX_COLUMNS = 20_000
COUNTER = re.compile(r"#?(?:sub ?)?(?:frame|sample|field|item|index|count)s? ?#?|#|n|nseq", re.I)
REMARKS = re.compile(r"(?:comment|note|remark|event|marker|label|annotation)s?", re.I)
_NO_UNIT = {"", "-", "--", "*", "none", "n/a", "no_units", "unitless"}
_HERTZ = re.compile(r"(\S+?) ?hz", re.I)


class Heading:
    """`describe` fills it in from any text; a vendor's description then mends what it knows."""

    def __init__(
        self, path: Path, above: Sequence[str], first_line: int, data: Sequence[str], delimiter: str
    ) -> None:
        self.path = path
        self.delimiter = delimiter
        self.rows = [
            Row(line, text, cells)
            for line, text in enumerate(above, first_line)
            if re.search(r"[^\W_]|[%°]", text)  # not a rule, such as -----
            and (cells := split(re.sub(r"^\s*(?:#+|//|%+ )", "", text), delimiter))
        ]
        self.sample = [cells for line in data if (cells := split(line, delimiter))]
        """The first rows of data."""
        lengths = Counter(_numeric_length(cells) for cells in self.sample)
        self.width = max(
            length
            for length, count in lengths.items()
            if 50 * count >= len(self.sample) or count == max(lengths.values())
        )
        """Up to the last column of numbers."""
        self.usual_cells = Counter(
            len(cells_of(line, delimiter)) for line in data if line.strip()
        ).most_common(1)[0][0]
        if self.width > MAX_COLUMNS:
            raise BadInput(f"{path} has {self.width} columns, and the limit is {MAX_COLUMNS}")
        self.columns: list[Column] = []
        self.names_row: Row | None = None
        self.used: set[int] = set()
        """The lines that told something."""
        self.rates: list[Stated] = []
        """Each that might be the rate of the whole table."""
        self.counters: set[int] = set()
        """Columns that count rows, and are no channels."""
        self.promised_rows = ""
        self.clock: Callable[[Block], Block] | None = None
        """For a format that tells the time by its counters."""

    def row(self, key: str) -> Row | None:
        """The last one whose first cell is `key`, which is a pattern."""
        found = [row for row in self.rows if re.fullmatch(key, row.cells[0], re.I)]
        self.used.update(row.line for row in found[-1:])
        return found[-1] if found else None

    def after(self, key: str) -> list[str]:
        """The rest of that row."""
        return row.cells[1:] if (row := self.row(key)) else []

    def name(self, cells: Sequence[str], line: int) -> None:
        self.columns = [Column(index, index + 1, "") for index in range(len(cells))]
        for column, cell in zip(self.columns, cells, strict=True):
            set_name(column, cell, f"its name, on line {line}")
        self.used.add(line)

    def set_units(self, cells: Sequence[str], line: int, first: int = 0) -> None:
        for column, cell in zip(self.columns[first:], cells, strict=False):
            unit = re.sub(r"^[(\[](.*)[)\]]$", r"\1", cell)
            if not column.written and may_be_clock(cell) and not is_unit(unit):
                set_name(column, cell, f"its name, on line {line}")
            elif not column.unit and unit.casefold() not in _NO_UNIT and not unit.endswith(":"):
                column.set_unit(unit, f"line {line}")
        self.used.add(line)

    def describe(self) -> None:
        self.names_row = self._find_names()
        if self.names_row:
            self.name_from(self.names_row)
        else:
            self.name([""] * self.width, 0)
        notes = [row for row in self.rows if row.line not in self.used]
        for line, rates in preamble.stated_rates(notes, self.delimiter).items():
            self.rates += rates
            self.used.add(line)
        stated = preamble.stated_units(notes)
        if len(set(stated.values())) == 1:
            line, unit = stated.popitem()
            self.used.add(line)
            for column in self.columns:
                is_channel = not (may_be_clock(column.name) or COUNTER.fullmatch(column.name))
                if is_channel and not column.unit:
                    column.set_unit(unit, f"line {line}, for all columns", binds=False)

    def rename(self, column: Column, cell: str) -> None:
        written = column.written
        set_name(column, cell, "its name")
        column.written = written

    def name_from(self, row: Row, pad: bool = True) -> None:
        """With the units and rates in the rows beside it."""
        self.names_row = row
        has_empty_names = pad and len(cells_of(row.text, self.delimiter)) >= self.width
        unnamed = [""] * (self.width - len(row.cells)) if has_empty_names else []
        self.name([*row.cells, *unnamed], row.line)
        place = [other.line for other in self.rows].index(row.line)
        above, below = self.rows[:place][-1:], self.rows[place + 1 :]
        for other in (*below, *above):
            if _is_units(other.cells) and (other in below or len(other.cells) >= self.width):
                self.set_units(other.cells, other.line)
            elif _is_rates(other.cells) and len(other.cells) > 1 and other in below:
                self.used.add(other.line)
                for column, cell in zip(self.columns, other.cells, strict=False):
                    if (found := _HERTZ.fullmatch(cell)) and 0 < as_number(found[1]) < 1e9:
                        column.stated = Stated(as_number(found[1]), f"line {other.line}")

    def add_owners(self) -> None:
        """From the row above the names, if it has a cell for each group of columns."""
        rows = [row for row in self.rows if self.names_row and row.line < self.names_row.line]
        rows = [row for row in rows if row.line not in self.used][-1:]
        if rows and len(rows[0].cells) > 1 and not _is_note(rows[0], self.delimiter):
            before = [column.name for column in self.columns]
            add_owners(self.columns, rows[0].cells)
            if before != [column.name for column in self.columns]:
                self.used.add(rows[0].line)

    def _find_names(self) -> Row | None:
        rows = [row._replace(cells=self._fitted(row)) for row in self.rows]
        rows = [row for row in rows if not _is_note(row, self.delimiter)]
        fitting = [row for row in rows if self._fits(row)]
        named = [row for row in rows if not (_is_units(row.cells) or _is_rates(row.cells))]
        last = named[-1] if named else None
        if last and self.delimiter != " " and len(last.cells) > 1:
            has_only_words = not any(map(is_number, last.cells))
            if has_only_words and (last.line == self.rows[-1].line or not fitting):
                return last
        candidates = [row for row in fitting if row in named] or fitting
        plain = [
            row
            for row in candidates
            if any(map(may_be_clock, row.cells)) or not any(map(is_number, row.cells[1:]))
        ]
        return (plain or candidates or [None])[-1]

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


def _numeric_length(cells: Sequence[str]) -> int:
    return next((n for n in range(len(cells), 0, -1) if not is_text(cells[n - 1])), 0)


def _is_units(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if cell.casefold() not in _NO_UNIT and not cell.endswith(":")]
    filled = [cell for cell in filled if is_unit(cell.strip("()[]")) or not may_be_clock(cell)]
    units = [
        cell
        for cell in filled
        if re.fullmatch(r"\(.*\)|\[.*\]", cell) or (is_unit(cell) and cell not in ("a", "n", "v"))
    ]
    return 2 * len(units) > len(filled) or all(cell.casefold() in _NO_UNIT for cell in cells)


def _is_rates(cells: Sequence[str]) -> bool:
    """Or periods."""
    return all(re.fullmatch(r"|-?[\d.,]+ ?(?:hz|s)", cell, re.I) for cell in cells[:2])


def _is_note(row: Row, delimiter: str) -> bool:
    """Such as `Subject: 3`."""
    cells = row.cells
    is_keyed = re.search("[:=]$", cells[0]) and not cells[-1].endswith(":")
    is_alone = len(cells) == 1 and re.search("=|: ", cells[0])
    is_short = len(cells) <= 3 or delimiter == " "
    states = is_short and (preamble.stated_rates([row], delimiter) or preamble.stated_units([row]))
    is_numbers = not any(map(is_text, cells)) and not all(c.isdecimal() for c in cells if c)
    return bool(is_keyed or is_alone or states or is_numbers)
