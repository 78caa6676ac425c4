"""MATLAB files: vectors and matrices, loose or in structs, cells and tables."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from controllerd.files.block import Block
from controllerd.files.column import Column, Stated
from controllerd.files.grouping import Grouping
from controllerd.files.matlab_fields import LABELS, RATE, UNITS, Fields, is_array, texts
from controllerd.files.matlab_values import Frame, Structs, variables
from controllerd.files.names import set_name
from controllerd.files.table import Table

CONTENT = ("values", "data", "value", "signal")
"""A field of such a name goes by the name of its struct."""
NOT_CHANNELS = ("codes", "level", "dimensions")
MAX_CHANNELS = 5000
"""In one array."""


@dataclass
class Series:
    column: Column
    values: np.ndarray
    clock: tuple[str, np.ndarray] | None = None
    stated: Stated | None = None
    is_sure: bool = False
    """Whether that rate is known to be its own, whatever the lengths of the arrays beside it."""
    start_s: float = 0.0


def read(path: Path, skipped: list[str]) -> list[Table]:
    found = _from_labchart(variables(path))
    tables = list(_Walk(path, skipped).struct("", "", found, None))
    for number, column in enumerate((c for table in tables for c in table.columns), 1):
        column.number = number
    return tables


class _Walk:
    def __init__(self, path: Path, skipped: list[str]) -> None:
        self._path = path
        self._skipped = skipped

    def struct(
        self, place: str, name: str, values: Mapping[str, Any], outer: Fields | None
    ) -> Iterator[Table]:
        """`place` is how MATLAB would reach it, and `name` what its content is called."""
        fields = Fields(values, place, outer)
        arrays = {key: value for key, value in values.items() if _is_channel(key, value, fields)}
        series = []
        for key, array in arrays.items():
            own = name if name and key.casefold() in CONTENT else f"{name}.{key}".lstrip(".")
            series += self._series(fields, key, own, array, is_alone=len(arrays) == 1)
        yield from self._tables(series, place)
        for key, value in values.items():
            inner = f"{name}.{key}".lstrip(".")
            yield from self._inside(f"{place}.{key}".lstrip("."), inner, key, value, fields)

    def _inside(
        self, place: str, name: str, key: str, value: Any, fields: Fields
    ) -> Iterator[Table]:
        if isinstance(value, Frame):
            yield from self._frame(place, value, fields)
        elif isinstance(value, dict):
            label = "".join(texts(value.get("label"))[:1]) if key == "signals" else ""  # Simulink
            yield from self.struct(place, label or name, value, fields)
        elif isinstance(value, Structs):
            for n, struct in enumerate(value, 1):
                titles = Fields(struct, "", None).texts(LABELS, 1)[0] or [f"{name}({n})"]
                yield from self.struct(f"{place}({n})", titles[0], struct, fields)
        elif isinstance(value, list):
            labels = fields.texts(LABELS, len(value))[0]
            series = []
            for n, cell in enumerate(value):
                own = labels[n] if labels else f"{name}{{{n + 1}}}"
                if is_array(cell) and key not in fields.clocks:
                    found = self._series(fields, key, own, cell, is_alone=False)
                    series += [replace(each, is_sure=True) for each in found]
                else:
                    yield from self._inside(f"{place}{{{n + 1}}}", own, key, cell, fields)
            yield from self._tables(series, place)
        elif value is None:
            self._skipped.append(f"variable {place}, which is no array of real numbers")

    def _series(
        self, fields: Fields, key: str, name: str, array: np.ndarray, is_alone: bool
    ) -> list[Series]:
        clock = fields.clock(key, array.shape)
        is_timed = clock and clock[1].ndim == 1
        axis = array.shape.index(len(clock[1]) if clock and is_timed else max(array.shape))
        rows = np.moveaxis(array, axis, -1).reshape(-1, array.shape[axis])
        if len(rows) > MAX_CHANNELS:
            self._skipped.append(f"variable {name}, which would be {len(rows)} channels")
            return []
        places = np.ndindex(*np.delete(array.shape, axis))
        plain = ["_".join([name, *(str(n + 1) for n in place)]) for place in places]
        labels = fields.texts(LABELS, len(rows))[0] if len(rows) > 1 else []
        if is_alone and len(rows) == 1:
            labels = fields.texts(re.compile("labels|names|channels|channel_names", re.I), 1)[0]
        units, unit_from = fields.texts(UNITS, len(rows))
        if not units:
            units, unit_from = fields.texts(UNITS, 1)
        own_rates = fields.own_rates(key, len(rows))
        rates = own_rates or fields.rates(len(rows))
        start = fields.values.get("start")
        series = []
        for n, values in enumerate(rows):
            column = Column(0, n + 1, plain[n])
            if n or len(rows) == 1:  # a matrix may begin with its times, under no name
                column.written = plain[n]
            if labels and labels[n]:
                set_name(column, labels[n], f"its label in {name}")
                column.written = plain[n] if column.name == labels[n] else labels[n]
            if units:
                column.set_unit(units[n % len(units)], f"variable {unit_from}")
            each = Series(column, values, clock, rates[n] if rates else None)
            if clock and not is_timed:
                each.clock = (clock[0], np.moveaxis(clock[1], axis, -1)[n])
            each.is_sure = bool(own_rates)
            if isinstance(start, np.ndarray) and start.size == 1:
                each.start_s = float(start)
            series.append(each)
        return series

    def _frame(self, place: str, frame: Frame, fields: Fields) -> list[Table]:
        columns = []
        for index, name in enumerate(frame.columns):
            columns.append(Column(index, index + 1, name))
            set_name(columns[-1], name, f"its name in {place}")
            columns[-1].set_unit(frame.units.get(name, ""), f"the units of {place}")
        if not columns:
            return []
        block = _block(list(frame.columns.values()))
        rates = fields.rates(1)
        return Grouping(self._path, columns, block, self._skipped, place).tables(rates)

    def _tables(self, series: Sequence[Series], part: str) -> Iterator[Table]:
        groups: dict[object, list[Series]] = {}
        for each in series:
            clock = each.clock and each.clock[1][:1000].tobytes()
            groups.setdefault((len(each.values), each.stated, clock), []).append(each)
        longest = max((len(each.values) for each in series), default=0)
        for members in groups.values():
            first = members[0]
            columns = [each.column for each in members]
            arrays = [each.values for each in members]
            if first.clock:
                columns.insert(0, Column(0, 0, first.clock[0], written=first.clock[0]))
                arrays.insert(0, first.clock[1])
            for index, column in enumerate(columns):
                column.index = index
            # One rate cannot be trusted to serve arrays of very different lengths.
            share = len(first.values) / longest
            serves = first.is_sure or share > 0.55
            rates = [first.stated] if first.stated and serves else []
            grouping = Grouping(self._path, columns, _block(arrays), self._skipped, part)
            for table in grouping.tables(rates):
                if rates and first.start_s and not first.clock:
                    table.set_rate(*rates[0], first.start_s)
                if rates and share < 1 and not (first.is_sure or first.clock):
                    table.doubts.append(
                        f"{self._path}: {columns[0].name} is shorter than the arrays beside it, "
                        f"but is taken to have their rate; if it has not, save its own as "
                        f"fs_{columns[0].name}"
                    )
                yield table


def _block(arrays: Sequence[np.ndarray]) -> Block:
    return Block.sliced(
        len(arrays[0]),
        len(arrays),
        lambda own, rows: np.column_stack([arrays[n][rows] for n in own]),
    )


def _is_channel(key: str, value: Any, fields: Fields) -> bool:
    if not is_array(value) or key in fields.clocks or key.casefold() in NOT_CHANNELS:
        return False
    return not any(pattern.fullmatch(key) for pattern in (RATE, UNITS)) and not (
        key.casefold() in ("labels", "names", "channels", "channel_names") and value.size < 100
    )


def _from_labchart(found: dict[str, Any]) -> dict[str, Any]:
    """LabChart strings every channel of every block together, as one vector."""
    if not found.keys() >= {"data", "datastart", "dataend", "titles", "samplerate"}:
        return found
    titles, units = texts(found["titles"]), texts(found.get("unittext"))
    starts, ends, rates, spelt = (
        np.reshape(found.get(key, 0 * found["datastart"]), (len(titles), -1))
        for key in ("datastart", "dataend", "samplerate", "unittextmap")
    )
    channels = Structs()
    for block, n in np.argwhere(starts.T > 0):
        channels.append(
            {
                "name": titles[n],
                "unit": units[int(spelt[n, block]) - 1] if spelt[n, block] > 0 else "",
                "samplerate": np.array(rates[n, block]),
                "data": found["data"][int(starts[n, block]) - 1 : int(ends[n, block])],
            }
        )
    return {"channel": channels}
