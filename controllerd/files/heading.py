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
from controllerd.files.names_row import NO_UNIT, NamesRow, is_note, is_rates, is_units
from controllerd.files.numbers import as_number, cells_of, is_number, is_text, split
from controllerd.files.preamble import Row

MAX_COLUMNS = 20_000
COUNTER = re.compile(r"#?(?:sub ?)?(?:frame|sample|field|item|index|count)s? ?#?|#|n|nseq", re.I)
REMARKS = re.compile(r"(?:comment|note|remark|event|marker|label|annotation)s?", re.I)
_HERTZ = re.compile(r"(\S+?) ?hz", re.I)


class Heading:
    """`describe` fills it in from any text; a vendor's description then mends what it knows."""

    def __init__(
        self, path: Path, above: Sequence[str], first_line: int, data: Sequence[str], delimiter: str
    ) -> None:
        self.path = path
        self.delimiter = delimiter
        self.first_data_line = first_line + len(above)
        self.rows = [
            Row(line, text, cells)
            for line, text in enumerate(above, first_line)
            if re.search(r"[^\W_]|[%°]", text)  # not a rule, such as -----
            and (cells := split(re.sub(r"^\s*(?:#+|//|%+ )", "", text), delimiter))
        ]
        self.sample = [cells for line in data if (cells := split(line, delimiter))]
        """The first rows of data."""
        lengths = Counter(_numeric_length(cells) for cells in self.sample)
        rarest = min(len(self.sample) / 50, max(lengths.values()))  # a garbled line may be longer
        self.width = max(length for length, count in lengths.items() if count >= rarest)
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

    def line(self, pattern: str) -> Row | None:
        """The last one that begins so, but for its quotes."""
        found = [row for row in self.rows if re.match(pattern, row.text.replace('"', ""), re.I)]
        self.used.update(row.line for row in found[-1:])
        return found[-1] if found else None

    def unlike(self, vendor: str) -> BadInput:
        return BadInput(
            f"{self.path} does not name its columns as {vendor} does; export it again, or keep "
            "only one row of names above its numbers"
        )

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
            elif not column.unit and unit.casefold() not in NO_UNIT and not unit.endswith(":"):
                column.set_unit(unit, f"line {line}")
        self.used.add(line)

    def describe(self) -> None:
        finder = NamesRow(self.delimiter, self.sample, self.width, self.usual_cells)
        self.names_row = finder.find(self.rows)
        if self.names_row:
            self.name_from(self.names_row)
        else:
            self.name([""] * self.width, 0)
        notes = [row for row in self.rows if row.line not in self.used]
        for line, rates in preamble.stated_rates(notes, self.delimiter).items():
            self.rates += rates
            self.used.add(line)
        for row in notes:
            if row.line in self.used and len(row.cells) > 2 and all(map(is_number, row.cells[1:])):
                self._set_rates(row)
        stated = preamble.stated_units(notes)
        if len(set(stated.values())) == 1:
            line, unit = stated.popitem()
            self.used.add(line)
            for column in self.columns:
                is_channel = not (is_clock(column.name) or COUNTER.fullmatch(column.name))
                if is_channel and not column.unit:
                    column.set_unit(unit, f"line {line}, for all columns", binds=False)

    def _set_rates(self, row: Row) -> None:
        """As in `Rate,2000,2000,100`, whose last cell is for the last column."""
        if len(set(row.cells[1:])) > 1 and len(row.cells) - len(self.columns) in (0, 1):
            for column, cell in zip(self.columns[::-1], row.cells[:0:-1], strict=False):
                column.stated = Stated(as_number(cell), f"line {row.line}")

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
            if is_units(other.cells) and (other in below or len(other.cells) >= self.width):
                self.set_units(other.cells, other.line)
            elif is_rates(other.cells) and len(other.cells) > 1 and other in below:
                self.used.add(other.line)
                for column, cell in zip(self.columns, other.cells, strict=False):
                    if (found := _HERTZ.fullmatch(cell)) and 0 < as_number(found[1]) < 1e9:
                        column.stated = Stated(as_number(found[1]), f"line {other.line}")

    def add_owners(self) -> None:
        """From the row above the names, if it has a cell for each group of columns."""
        rows = [row for row in self.rows if self.names_row and row.line < self.names_row.line]
        rows = [row for row in rows if row.line not in self.used][-1:]
        if rows and len(rows[0].cells) > 1 and not is_note(rows[0], self.delimiter):
            before = [column.name for column in self.columns]
            add_owners(self.columns, rows[0].cells)
            if before != [column.name for column in self.columns]:
                self.used.add(rows[0].line)


def _numeric_length(cells: Sequence[str]) -> int:
    return next((n for n in range(len(cells), 0, -1) if not is_text(cells[n - 1])), 0)
