"""Finds where the rows of numbers begin in a text, among titles, notes and headings."""

import re
from collections import Counter
from collections.abc import Sequence

from controllerd.files.names import may_be_clock
from controllerd.files.numbers import is_number, is_text, split

SHORTEST_RUN = 3
CELLS_SEEN = 64
_COMMENT = re.compile(r"\s*(?:#(?![A-Z/0]+[!?]|N/A)|%|//)")
_KEY = re.compile(
    r".*[:=]|(?:.*[ _])?(?:rate|freq|range|gain|offset|scale|unit|min|max|mean|channel|sample|count"
    r"|frame|name|index|resolution|sensitivity|fs|no\b|id\b).*",
    re.I,
)


def is_comment(line: str) -> bool:
    return _COMMENT.match(line) is not None


def first_data_line(lines: Sequence[str], delimiter: str) -> int | None:
    """The start of the first run of lines that have numbers where the last lines have them."""
    filled = [n for n, line in enumerate(lines) if line.strip(f' \t"{delimiter}')]

    def cells(n: int) -> list[str]:
        return split(lines[n][:20_000], delimiter)[:CELLS_SEEN]

    with_numbers = (n for n in reversed(filled) if any(map(is_number, cells(n))))
    last = [cells(n) for _, n in zip(range(30), with_numbers, strict=False)]
    if not last:
        return None
    # In a short file, the last lines with numbers reach up into the notes.
    usual_count = Counter(map(len, last)).most_common(1)[0][0]
    last = [row for row in last if len(row) == usual_count][: max(2, len(last) // 2)]
    texts = Counter(n for row in last for n, cell in enumerate(row) if is_text(cell))
    text_columns = {n for n, count in texts.items() if count > len(last) / 2}
    fewest = min(sum(map(is_number, row)) for row in last)

    def is_data(n: int) -> bool:
        own = [cell for place, cell in enumerate(cells(n)) if place not in text_columns]
        present = sum(map(bool, own))
        return not any(map(is_text, own)) and present > 0 and 4 * present >= min(fewest, 8)

    runs: list[list[int]] = [[]]
    for place, n in enumerate(filled):
        if is_data(n) and not is_comment(lines[n]):
            runs[-1].append(place)
        elif runs[-1] and not (_has_a_flaw(cells(n)) or is_comment(lines[n])):
            runs.append([])
        if len(runs[-1]) == SHORTEST_RUN:
            break
    run = max(reversed(runs), key=len)
    if not run:
        return None
    rows = [cells(n) for n in filled[: run[0] + 6]]
    return filled[_with_edges_mended(rows, run[0], [lines[n] for n in filled], delimiter)]


def _has_a_flaw(cells: Sequence[str]) -> bool:
    """Whether a row with some text is still a row of data, and no heading or note."""
    if not any(map(is_number, cells)) or len(cells) < 2 or _counts_columns(cells):
        return False
    first = cells[0]
    return not (is_text(first) and (_KEY.fullmatch(first) or may_be_clock(first)))


def _counts_columns(cells: Sequence[str]) -> bool:
    """Columns may be named 0, 1, 2, as pandas does."""
    numbers = [cell for cell in cells if is_number(cell)]
    counted = ([str(n + first) for n in range(len(numbers))] for first in (0, 1))
    return (len(numbers) > 2 or len(cells) > len(numbers) > 1) and numbers in counted


def _with_edges_mended(
    rows: Sequence[Sequence[str]], first: int, lines: Sequence[str], delimiter: str
) -> int:
    """The first rows of data may have a flawed cell, and the last row of a heading only numbers."""
    below = rows[first + 1 :]
    has_names = any(len(row) >= len(rows[first]) for row in rows[:first])
    has_fractions = any(re.search(r"\d[.,]\d", cell) for row in below for cell in row[1:])
    if _counts_columns(rows[first]) and has_fractions and not has_names:
        return first + 1
    if len(below) > 1 and delimiter_count(lines[first], delimiter) < min(
        delimiter_count(line, delimiter) for line in lines[first + 1 : first + 6]
    ):
        is_under_names = first > 0 and len(rows[first - 1]) >= len(below[0])
        return first if is_under_names else first + 1  # a logger began in mid-line

    start = first
    while start and _has_a_flaw(rows[start - 1]) and not is_comment(lines[start - 1]):
        row = rows[start - 1]
        numbers = sum(map(is_number, row))
        is_under_names = any(
            len(above) >= len(row) and not any(map(is_number, above)) for above in rows[: start - 1]
        )
        is_as_wide = len(rows[first]) <= len(row) <= len(rows[first]) + 1
        is_mostly_numbers = 2 * numbers > len(row) and not all(
            cell.isdecimal() for cell in row if is_number(cell)
        )
        if not (is_as_wide and (is_under_names or is_mostly_numbers)):
            break
        start -= 1
    return start


def delimiter_count(line: str, delimiter: str) -> int:
    return len(line.split()) if delimiter == " " else line.rstrip(f" {delimiter}").count(delimiter)
