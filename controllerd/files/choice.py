"""Finds the columns that a user or a model names."""

import fnmatch
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from controllerd.errors import BadInput, listed, suggest
from controllerd.files.column import Column
from controllerd.files.formats import PLAIN_SUFFIXES

MAX_COMMAS = 8
"""In one name."""


class Choice:
    def __init__(self, path: Path, columns: Sequence[Column]) -> None:
        self._path = path
        self._columns = columns
        # A folder may hold an export beside its original, or a workbook of notes.
        plain = [c for c in columns if c.table.path.suffix.lower() in PLAIN_SUFFIXES]
        self._first = Choice(path, plain) if 0 < len(plain) < len(columns) else None

    def find(self, name: str, file: str | None = None, groups: Sequence[str] = ()) -> Column:
        names = (name, *(f"{group}.{name}" for group in groups))
        found = next(filter(None, (_named(self._columns, each) for each in names)), [])
        found = found or [column for column in self._columns if str(column) == name]
        if len(found) > 1:
            found = [column for column in found if column.table.label == file] or found
        if len(found) > 1 and self._first:
            with suppress(BadInput):
                return self._first.find(name, file, groups)
        return self._only(found, name)

    def select(self, wanted: str) -> list[Column]:
        parts = wanted.split(",")
        whole_names = {text for c in self._columns for text in (c.name, str(c)) if "," in text}
        chosen: list[Column] = []
        while parts:
            counts = range(min(len(parts), MAX_COMMAS), 1, -1)
            count = next((n for n in counts if ",".join(parts[:n]).strip() in whole_names), 1)
            if item := ",".join(parts[:count]).strip():
                chosen += self._select_one(item)
            del parts[:count]
        if not chosen:
            raise BadInput("no columns are named; give names, globs or numbers")
        return chosen

    def shortest_names(self) -> dict[Column, str]:
        """For each column, what chooses it and no other."""
        repeats = Counter(column.name for column in self._columns)
        names = {}
        for column in self._columns:
            name = f"={column.name}" if column.name.lstrip("#").isdecimal() else column.name
            is_enough = repeats[column.name] == 1
            names[column] = name if is_enough else f"{column.table.label}:{name}"
        return names

    def _select_one(self, item: str) -> list[Column]:
        if self._first:
            with suppress(BadInput):
                return self._first._select_one(item)
        columns, item = self._in_part(item)
        found = _named(columns, item) or _named(columns, item.removeprefix("="))
        number = item.removeprefix("#")
        if number.isdecimal() and len(number) < 9:
            numbered = [column for column in columns if column.number == int(number)]
            if found and numbered and found != numbered:
                raise BadInput(
                    f"{item} is both a column's name and another's number in {self._path}; "
                    f"write '={item}' for the name or '#{item}' for the number"
                )
            found = found or numbered
        if not found and any(letter in item for letter in "*?["):
            matches = [
                c for c in columns if fnmatch.fnmatchcase(c.name.casefold(), item.casefold())
            ]
            for name, count in Counter(column.name for column in matches).items():
                if count > 1:
                    self._only([column for column in matches if column.name == name], name)
            if matches:
                return matches
        return [self._only(found, item)]

    def _in_part(self, item: str) -> tuple[Sequence[Column], str]:
        """A part's name may itself hold a colon, and so may a channel's."""
        if not _named(self._columns, item):
            for colon in reversed(list(re.finditer(":(?=.)", item[:1000]))):
                part = item[: colon.start()]
                own = [column for column in self._columns if column.table.label == part]
                own = own or [c for c in self._columns if part.casefold() in _part_names(c)]
                if own:
                    return own, item[colon.end() :]
        return self._columns, item

    def _only(self, found: list[Column], wanted: str) -> Column:
        if not found:
            advice = suggest(wanted, (column.name for column in self._columns))
            raise BadInput(f"{self._path} has no data column {wanted!r}; {advice}")
        if len(found) > 1:
            raise BadInput(
                f"{wanted!r} fits several columns of {self._path}; "
                f"name one of: {listed(map(str, found))}"
            )
        return found[0]


def _named(columns: Sequence[Column], name: str) -> list[Column]:
    def loose(text: str) -> str:
        return "_".join(text.casefold().split())

    def other_names(c: Column) -> tuple[str, ...]:
        with_unit = (f"{c.name} ({c.unit})", f"{c.name} [{c.unit}]")
        return (*with_unit, c.written, f"{c.name.rpartition('.')[2]}#{c.number}")

    return (
        [column for column in columns if column.name == name]
        or [column for column in columns if loose(column.name) == loose(name)]
        or [column for column in columns if name in other_names(column)]
    )


def _part_names(column: Column) -> list[str]:
    table = column.table
    names = (table.path.stem, table.path.name, table.label, table.label.partition("#")[0])
    return [name.casefold() for name in names]
