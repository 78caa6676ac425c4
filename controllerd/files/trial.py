"""A trial: one file, or a folder of files on one clock; all of it, or a span of time."""

import copy
import warnings
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Self

from controllerd.errors import BadInput, listed
from controllerd.files.choice import Choice
from controllerd.files.column import Column
from controllerd.files.formats import SUFFIXES, read_tables
from controllerd.files.span import WHOLE, Span, empty_span, split_span
from controllerd.files.table import Table
from controllerd.hal import units

MAX_FILES = 100
# Where the daemon's own recordings keep a muscle's EMG, and a joint's angle and torque.
EMG_GROUPS = {units.VOLT: ("emg",), units.RATIO: ("envelope", "emg")}
ANGLE_GROUPS, TORQUE_GROUPS = ("arm_angle", "angle", "pose"), ("moment",)


class Trial:
    def __init__(self, path: Path, rate_hz: float | None = None, degrees: bool = False) -> None:
        """`rate_hz` serves for files that have no clock, and `degrees` for angles with no unit."""
        self.path = path
        self.rate_hz = rate_hz
        self.degrees = degrees
        self.tables: list[Table] = []
        self.skipped: list[str] = []
        """What the files hold besides their channels."""
        path, span = split_span(path)
        self.files = _files_in(path) if path.is_dir() else [path]
        for file in self.files:
            self._read(file)
        if not self.columns:
            besides = f", only {'; '.join(self.skipped[:3])}" if self.skipped else ""
            raise BadInput(f"{path} holds no channels of numbers{besides}; name a recording")
        _tell_apart(self.tables)
        if rate_hz:
            self._apply_rate(rate_hz)
        if span != WHOLE:
            self.tables = self.within(span).tables

    @property
    def columns(self) -> list[Column]:
        return [column for table in self.tables for column in table.columns]

    def find(self, name: str, file: str | None = None, groups: Sequence[str] = ()) -> Column:
        """The column of that name, or else `group.name`; `file` settles it if several have it."""
        return Choice(self.path, self.columns).find(name, file, groups)

    def select(self, columns: str) -> list[Column]:
        """Columns by comma-separated names, globs or numbers, each with an optional `file:`."""
        return Choice(self.path, self.columns).select(columns)

    def within(self, span: Span) -> Self:
        timed = [table for table in self.tables if table.clock is not None] or self.tables
        part = copy.copy(self)
        part.tables = [table.within(span) for table in timed]
        part.skipped = self.skipped + [
            f"{listed(map(str, table.columns), 4)}, with no clock to take a span on"
            for table in self.tables
            if table not in timed
        ]
        if all(len(table.block) < 2 for table in part.tables):
            ends = [time for table in timed for time in table.ends_s or ()] or [0.0]
            raise empty_span(self.path, min(ends), max(ends))
        return part

    def _read(self, file: Path) -> None:
        skipped: list[str] = []
        try:
            self.tables += [table for table in read_tables(file, skipped) if table.columns]
        except BadInput as error:
            if len(self.files) == 1:
                raise
            warnings.warn(f"left out: {error}", stacklevel=2)  # notes beside the data, say
            skipped.append("all of it")
        self.skipped += [f"{file.name}: {what}" if self.files[1:] else what for what in skipped]

    def _apply_rate(self, rate_hz: float) -> None:
        """Among several clocks, it cannot be known which one `--rate` is meant to overrule."""
        untimed = [table for table in self.tables if table.clock is None]
        for table in untimed:
            table.set_rate(rate_hz, "--rate")
            table.doubts = []
        if not untimed and len({len(table.block) for table in self.tables}) == 1:
            for table in self.tables:
                if table.guessed:
                    table.settle(rate_hz)


def _tell_apart(tables: Sequence[Table]) -> None:
    """So that `part:name` fits only one channel."""
    for use_numbers in (False, True):
        repeats = Counter(str(column) for table in tables for column in table.columns)
        clashing = [t for t in tables if any(repeats[str(column)] > 1 for column in t.columns)]
        places: Counter[str] = Counter()
        for table in clashing:
            places[table.label] += 1
            if use_numbers:
                table.label = f"{table.label}#{places[table.label]}"
            elif any(other.path != table.path for other in clashing):
                own = table.label.removeprefix(table.path.stem)
                table.label = f"{table.path.name}/{own}".rstrip("/")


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
