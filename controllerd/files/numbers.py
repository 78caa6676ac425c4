"""The cells of a text table, and numbers as spreadsheets and loggers write them."""

import csv
import math
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np

from controllerd.compiled import Array

DELIMITERS = ("\t", ";", ",", "|", " ")
MAX_CELL = 300


def _written_with(mark: str, between_thousands: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{between_thousands}]\d{{3}})+|\d+"
    digits = rf"(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+"
    return re.compile(rf"[-+−]?(?:(?:{digits})(?:e[-+]?\d+)?|inf|infinity)", re.I)


_NUMBER = {".": _written_with(".", ", '’"), ",": _written_with(",", ". '’")}
_MISSING = {"", "nan", "-nan", "-nan(ind)", "na", "n/a", "#n/a", "null", "none"}
_MISSING |= {"1.#qnan", "-1.#qnan", "1.#qnan0", "-1.#ind", "-1.#ind00"}
_TIME_OF_DAY = re.compile(
    r"(?:([\w ,./-]{6,20}?)[ T]+)?(?:(\d{1,3}):)?(\d{1,2}):(\d\d(?:[.,]\d+|:\d{3})?)"
    r" ?([AP]M)?(?:Z| ?[-+]\d\d:?\d\d)?",
    re.I,
)


def cells_of(line: str, delimiter: str) -> list[str]:
    """As they stand, but for their quotes."""
    if '"' in line:
        spaced = " ".join(line.split()) if delimiter == " " else line
        with suppress(csv.Error):
            return next(csv.reader([spaced], delimiter=delimiter, skipinitialspace=True))
    return line.split(None if delimiter == " " else delimiter)


def split(line: str, delimiter: str) -> list[str]:
    """A line's cells, trimmed, without the empty ones at its end."""
    cells = [cell.strip()[:MAX_CELL] for cell in cells_of(line, delimiter)]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def is_number(cell: str) -> bool:
    return bool(_NUMBER["."].fullmatch(cell) or _NUMBER[","].fullmatch(cell))


def is_text(cell: str) -> bool:
    return cell.casefold() not in _MISSING and not is_number(cell)


def as_number(cell: str, mark: str = "") -> float:
    """NaN if it is none. With no decimal `mark` given, a point is tried before a comma."""
    for each in mark or ".,":
        if _NUMBER[each].fullmatch(cell):
            bare = re.sub("[, '’]" if each == "." else "[. '’]", "", cell)
            return float(bare.replace(",", ".").replace("−", "-"))
    return math.nan


def as_seconds(cell: str) -> float:
    """Of `12:00:01.5`, since midnight; with an ISO date before it, Unix time. Else NaN."""
    if not (found := _TIME_OF_DAY.fullmatch(cell)):
        return math.nan
    date, hours, minutes, seconds, half = found.groups("")
    hour = int(hours or 0)
    if half:
        hour = hour % 12 + 12 * (half.upper() == "PM")
    midnight = 0.0
    with suppress(ValueError):
        midnight = datetime.fromisoformat(date).replace(tzinfo=UTC).timestamp()
    return midnight + 3600 * hour + 60 * int(minutes) + float(re.sub("[,:]", ".", seconds))


def find_delimiter(lines: Sequence[str]) -> str:
    """The one that yields the most numbers, and the least text beside them."""
    sample = [line[:2000] for line in lines if re.search(r"\d", line)][-20:]

    def score(delimiter: str) -> float:
        rows = [split(line, delimiter) for line in sample]
        counts = [(sum(map(is_number, row)), sum(map(is_text, row))) for row in rows]
        return sum(numbers - texts / 4 for numbers, texts in counts if numbers)

    scores = {delimiter: score(delimiter) for delimiter in DELIMITERS}
    for delimiter in ("\t", ";"):  # beside these, commas and spaces are parts of numbers
        between = sum(delimiter in line.strip() for line in sample)
        is_also_spaced = delimiter == "\t" and scores[" "] > 2.5 * scores[delimiter]
        if scores[delimiter] > 0 and between > len(sample) / 2 and not is_also_spaced:
            return delimiter
    numbers = [line.strip() for line in sample if is_number(line.strip())]
    if len(numbers) > len(sample) / 2 and _is_one_column(numbers):
        return "\t"
    return max(DELIMITERS, key=scores.__getitem__)


def _is_one_column(lines: Sequence[str]) -> bool:
    """`0,05` is no pair of whole numbers, and nor are lines of which only some have a comma."""
    with_comma = sum("," in line for line in lines)
    if any(re.search(r",0\d|^-0,", line) for line in lines):
        return True
    return 1 < with_comma < len(lines) - 1


class Decimals:
    """Works out each column's decimal mark from the cells that can be read in one way only."""

    def __init__(self) -> None:
        self._votes: dict[int, Counter[str]] = {}
        self._either: dict[int, str] = {}
        """A cell such as `1,003`."""
        self._has_hundreds: set[int] = set()

    @property
    def any_comma(self) -> bool:
        return any(self.mark(column) == "," for column in self._votes)

    @property
    def any_point(self) -> bool:
        return any(self.mark(column) == "." for column in self._votes)

    def learn(self, column: int, cells: Sequence[str]) -> None:
        votes = self._votes.setdefault(column, Counter())
        filled = [cell for cell in cells if cell]
        for cell in filled[:: 1 + len(filled) // 200]:
            fits = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell)]
            if len(fits) == 1:
                votes[fits[0]] += 1
            elif fits and ("," in cell or "." in cell):
                self._either.setdefault(column, cell)
            elif re.fullmatch(r"-?\d{3}", cell):
                self._has_hundreds.add(column)

    def mark(self, column: int) -> str:
        votes = self._votes.get(column) or sum(self._votes.values(), Counter())
        if votes:
            return max(".,", key=votes.__getitem__)
        has_comma = "," in self._either.get(column, "")
        return "," if has_comma and column not in self._has_hundreds else "."

    def doubtful(self) -> dict[int, str]:
        """For each column that could be read in two ways, such a cell."""
        in_file = sum(self._votes.values(), Counter())
        return {
            column: cell
            for column, cell in self._either.items()
            if not self._votes[column]
            and (len(in_file) != 1 or self.mark(column) not in cell)
            and (in_file or "," in cell)
        }


def numbers_in(cells: Sequence[str], mark: str) -> Array:
    """NaN for each cell that is none."""
    text = "\n".join(cells)
    if "_" not in text and (mark == "." or "." not in text):
        with suppress(ValueError):
            plain = text.replace(mark, ".").split("\n")
            return np.array([float(cell or "nan") for cell in plain])
    known = {cell: as_number(cell[:MAX_CELL], mark) for cell in set(cells)}
    return np.array([known[cell] for cell in cells])


def first_unread(cells: Sequence[str], values: Array) -> int | None:
    """The first cell that gave no number, though it is neither empty nor a word for that."""
    unread = (row for row in np.flatnonzero(np.isnan(values)).tolist() if cells[row])
    return next((row for row in unread if cells[row].casefold() not in _MISSING), None)
