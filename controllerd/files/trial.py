"""A trial: one file, or a folder of files on one clock; all of it, or a span of time."""

import fnmatch
import re
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from controllerd.errors import BadInput, listed, suggest
from controllerd.files.formats import SUFFIXES, read_tables
from controllerd.files.table import Column, Table
from controllerd.hal import units

MAX_FILES = 100
SPAN = re.compile(r"(.+)@(-?\d*\.?\d+)?:(-?\d*\.?\d+)?")
"""`day1.xdf@12:300`, in seconds on the trial's own clock."""
# Where the daemon's own recordings keep a muscle's EMG, and a joint's angle and torque.
EMG_GROUPS = {units.VOLT: ("emg",), units.RATIO: ("envelope", "emg")}
ANGLE_GROUPS, TORQUE_GROUPS = ("arm_angle", "angle", "pose"), ("moment",)


class Trial:
    def __init__(self, path: Path, rate_hz: float | None = None, degrees: bool = False) -> None:
        """`rate_hz` serves for files that have no clock, and `degrees` for angles with no unit."""
        self.path, self.rate_hz, self.degrees = path, rate_hz, degrees
        if span := None if path.exists() else SPAN.fullmatch(str(path)):
            path = Path(span[1])
        self.files = _files_in(path) if path.is_dir() else [path]
        self.tables: list[Table] = []
        for file in self.files:
            try:
                self.tables += read_tables(file)
            except BadInput as error:
                if len(self.files) == 1:
                    raise
                warnings.warn(f"left out: {error}", stacklevel=2)  # notes beside the data, say
        if not self.columns:
            raise BadInput(f"{path} holds no channels of numbers; name a recording")
        if span:
            self._keep(float(span[2] or "-inf"), float(span[3] or "inf"))

    @property
    def columns(self) -> list[Column]:
        return [c for t in self.tables for c in t.columns if c not in t.clock_columns]

    def find(self, name: str, file: str | None = None, groups: Sequence[str] = ()) -> Column:
        """The column of that name, or else `group.name`; `file` settles it if several have it."""
        names = (name, *(f"{group}.{name}" for group in groups))
        found = next(filter(None, (_named(self.columns, each) for each in names)), [])
        if len(found) > 1:
            found = [column for column in found if column.table.label == file] or found
        return self._only(found, name)

    def select(self, columns: str) -> list[Column]:
        """Columns by comma-separated names, globs or numbers, each with an optional `file:`."""
        items = [item.strip() for item in columns.split(",") if item.strip()]
        if not items:
            raise BadInput("no columns are named; give names, globs or numbers")
        return [column for item in items for column in self._select_one(item)]

    def _keep(self, start_s: float, end_s: float) -> None:
        had = [table.keep(start_s, end_s, self.rate_hz) for table in self.tables]
        if all(len(table.block.values) < 2 for table in self.tables):
            times = np.concatenate(had)
            first, last = (each.reduce(times, initial=np.nan) for each in (np.fmin, np.fmax))
            raise BadInput(
                f"{self.path} holds no samples; choose a span on its own clock, "
                f"within {first:.3f}:{last:.3f}"
            )

    def _select_one(self, item: str) -> list[Column]:
        tables = self.tables
        file, _, rest = item.partition(":")
        in_file = [t for t in tables if file.casefold() in _file_names(t)]
        if rest and in_file and not _named(self.columns, item):
            tables, item = in_file, rest
        columns = [column for column in self.columns if column.table in tables]

        found = _named(columns, item.removeprefix("="))
        number = item.removeprefix("#")
        if number.isdecimal() and len(number) < 9:
            numbered = [column for column in columns if column.number == int(number)]
            if found and numbered and found != numbered:
                raise BadInput(
                    f"{item} is both a column's name and another's number in {self.path}; "
                    f"write '={item}' for the name or '#{item}' for the number"
                )
            found = found or numbered
        if not found and any(letter in item for letter in "*?["):
            matches = [
                c for c in columns if fnmatch.fnmatchcase(c.name.casefold(), item.casefold())
            ]
            for column in matches:
                self._only([other for other in matches if other.name == column.name], column.name)
            if matches:
                return matches
        return [self._only(found, item)]

    def _only(self, found: list[Column], wanted: str) -> Column:
        if not found:
            advice = suggest(wanted, (column.name for column in self.columns))
            raise BadInput(f"{self.path} has no data column {wanted!r}; {advice}")
        if len(found) > 1:
            raise BadInput(
                f"{wanted!r} fits several columns of {self.path}; "
                f"name one of: {listed(map(str, found))}"
            )
        return found[0]


def _named(columns: list[Column], name: str) -> list[Column]:
    def loose(text: str) -> str:
        return "_".join(text.casefold().split())

    return (
        [column for column in columns if column.name == name]
        or [column for column in columns if loose(column.name) == loose(name)]
        or [c for c in columns if name in (f"{c.name} ({c.unit})", f"{c.name} [{c.unit}]")]
    )


def _file_names(table: Table) -> list[str]:
    return [name.casefold() for name in (table.path.stem, table.path.name, table.label)]


def _files_in(folder: Path) -> list[Path]:
    files = sorted(
        file
        for file in folder.iterdir()
        if file.suffix.lower() in SUFFIXES and not file.name.startswith((".", "~"))
    )
    if not 0 < len(files) <= MAX_FILES:
        raise BadInput(
            f"{folder} holds {len(files)} files ending in {listed(SUFFIXES)}; "
            f"a trial's folder has 1 to {MAX_FILES}"
        )
    return files
