"""One channel of a file, and its unit."""

import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from controllerd.compiled import Array
from controllerd.errors import BadInput
from controllerd.hal import units

if TYPE_CHECKING:
    from controllerd.files.table import Table

ARBITRARY_UNITS = {"a.u.", "a.u", "au", "arb", "adc", "adu", "bit", "bits", "lsb"}


class Stated(NamedTuple):
    """A rate that a file gives, and where."""

    rate_hz: float
    source: str


@dataclass(eq=False)
class Column:
    index: int
    """Its place in the table's block."""
    number: int
    """Its place in the file, from 1."""
    name: str
    unit: str = ""
    unit_from: str = ""
    unit_binds: bool = True
    """False for a unit that may not be meant for this column, or that has no SI factor here."""
    written: str = ""
    """The name as the file has it, which finds the column too."""
    stated: Stated | None = None
    problem: str = ""
    """Where it first holds text. That matters only if the column is used."""
    transfer: tuple[float, float, str] | None = None
    """For counts: their gain, their offset, and the unit that those lead to."""
    table: "Table" = field(init=False, repr=False)

    def __str__(self) -> str:
        return f"{self.table.label}:{self.name}"

    def set_unit(self, unit: str, source: str, binds: bool = True) -> None:
        if unit := unit.strip(" -\0"):
            self.unit = unit
            self.unit_from = source
            self.unit_binds = binds

    @property
    def stored(self) -> Array:
        return self.table.block.column(self.index)

    @property
    def si_unit(self) -> str | None:
        """None if its unit is not known."""
        found = units.to_si(self.transfer[2] if self.transfer else self.unit)
        return found[0] if found else None

    def values(self, si_unit: str) -> Array:
        return in_unit([self], si_unit)[:, 0]

    def convert(self, stored: Array, si_unit: str) -> None:
        """In place. A column that names no unit is taken to be in `si_unit` already."""
        where = f"{self.table.path}, column {self.name!r}"
        if self.problem:
            raise BadInput(f"{where}: {self.problem}; mend or empty that cell")
        gain, offset, unit = self.transfer or (1.0, 0.0, self.unit)
        if not unit or unit.casefold() in ARBITRARY_UNITS:
            return
        found = units.to_si(unit)
        if found is None or found[0] != si_unit:
            wanted = "a normalised envelope" if si_unit == units.RATIO else si_unit
            mismatch = f"{where} is in {self.unit!r}, where {wanted} is needed"
            if self.unit_binds:
                raise BadInput(f"{mismatch}; choose another column, or mend its unit")
            warnings.warn(f"{mismatch}; its numbers are taken as they are", stacklevel=2)
            return
        if self.transfer:
            stored[:] = stored * gain + offset
        stored *= found[1]


def columns_of(
    names: Sequence[str], spelt: Sequence[str], source: str, numbers: Sequence[int] = ()
) -> list[Column]:
    """For a format that gives each channel's name and unit, in `source`."""
    columns = []
    for index, (name, unit) in enumerate(zip(names, spelt, strict=True)):
        number = numbers[index] if numbers else index + 1
        columns.append(Column(index, number, name.strip(" \0") or str(number)))
        columns[-1].set_unit(unit, source)
    return columns


def stored_values(columns: Sequence[Column], rows: slice = slice(None)) -> Array:
    """Columns of one length, with one reading of each table."""
    tables = dict.fromkeys(column.table for column in columns)
    if len(tables) == 1:
        return columns[0].table.block.read([column.index for column in columns], rows)
    read: dict[Column, Array] = {}
    for table in tables:
        own = [column for column in columns if column.table is table]
        read.update(zip(own, stored_values(own, rows).T, strict=True))
    return np.column_stack([read[column] for column in columns])


def in_unit(columns: Sequence[Column], si_unit: str) -> Array:
    values = stored_values(columns)
    for column, stored in zip(columns, values.T, strict=True):
        column.convert(stored, si_unit)
    return values


def distinct_names(columns: Sequence[Column]) -> list[str]:
    """Channels of different parts that share a name go by `part:name`."""
    repeats = Counter(column.name for column in set(columns))
    return [str(column) if repeats[column.name] > 1 else column.name for column in columns]
