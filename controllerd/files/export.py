"""A trial's channels in the formats that other tools read, in SI units and a piece at a time."""

import csv
import io
import json
import re
import struct
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO, TextIO

import numpy as np
from scipy.io import savemat

from controllerd.compiled import Array
from controllerd.errors import BadInput, listed, printable
from controllerd.files.column import Column, distinct_names, stored_values
from controllerd.files.output import as_text_cell, csv_header
from controllerd.hal import units

SUFFIXES = (".csv", ".sto", ".mot", ".mat")
MAX_MAT_BYTES = 2**31
MAT_HEADER_BYTES = 128
ROWS_AT_ONCE = 10_000


def in_si(columns: Sequence[Column], rate_hz: float | None) -> Iterator[tuple[Array, Array]]:
    """Each piece's times and values. A unit that is not known stays as it is."""
    first, *others = dict.fromkeys(column.table for column in columns)
    apart = BadInput(
        f"{listed(map(str, columns), 4)} have different clocks; "
        "choose one with --stream or --columns, or export to .mat"
    )
    if any(len(other.block) != len(first.block) for other in others):
        raise apart
    warned = False
    for rows, time in first.times(rate_hz):
        for other in others:
            stamps = other.needed_clock(rate_hz).column(0, rows)
            if not np.array_equal(np.maximum.accumulate(stamps), time):
                raise apart
        values = stored_values(columns, rows)
        for column, stored in zip(columns, values.T, strict=True):
            if column.si_unit:
                column.convert(stored, column.si_unit)
            elif column.problem and not warned:
                warnings.warn(f"{column}: {column.problem}; it is written as nan", stacklevel=2)
        warned = True
        yield time, values


def write_table(file: TextIO, path: Path, columns: Sequence[Column], rate_hz: float | None) -> None:
    """A .mot file has its angles in degrees, as OpenSim expects."""
    suffix = path.suffix.lower()
    names = ["time", *distinct_names(columns)]
    if suffix == ".csv":
        file.write(csv_header(names))
    else:
        rows = len(columns[0].table.block)
        file.write(f"controllerd\nversion=1\nnRows={rows}\nnColumns={len(names)}\n")
        file.write(f"inDegrees={'yes' if suffix == '.mot' else 'no'}\nendheader\n")
        file.write("\t".join(as_text_cell(printable(name)) for name in names) + "\n")
    angular = [(column.si_unit or "").startswith(units.RADIAN) for column in columns]
    line = ("," if suffix == ".csv" else "\t").join(["%r"] * len(names)) + "\n"
    for time, values in in_si(columns, rate_hz):
        if suffix == ".mot":
            values[:, angular] = np.degrees(values[:, angular])
        table = np.column_stack([time, values])
        for start in range(0, len(table), ROWS_AT_ONCE):
            some = table[start : start + ROWS_AT_ONCE]
            file.write(line * len(some) % tuple(some.ravel().tolist()))


def write_events(file: TextIO, events: Sequence[dict[str, Any]]) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(["time", "event", "details"])
    for event in events:
        details = {key: value for key, value in event.items() if key not in ("time", "event")}
        writer.writerow([event["time"], as_text_cell(str(event.get("event"))), json.dumps(details)])


def write_mat(
    file: TextIO, columns: Sequence[Column], rate_hz: float | None, events: Sequence[dict[str, Any]]
) -> None:
    """A struct for each stream, with `time`, `values`, `labels`, `units` and `rate_hz`."""
    file.buffer.write(_as_mat({}))
    names: list[str] = []
    for table in dict.fromkeys(column.table for column in columns):
        name = re.sub(r"\W", "_", table.label.removeprefix("controllerd-"), flags=re.A)
        name = re.sub(r"^(?![A-Za-z])", "x", name)[:28]
        if name in names or name == "events":
            name += f"_{len(names) + 1}"
        names.append(name)
        _write_struct(file.buffer, name, [c for c in columns if c.table is table], rate_hz)
    if events:
        texts = np.array([json.dumps(event) for event in events], object)
        fields = {"time": np.array([event["time"] for event in events]), "json": texts}
        file.buffer.write(_as_mat({"events": fields})[MAT_HEADER_BYTES:])


def _write_struct(
    file: BinaryIO, name: str, columns: Sequence[Column], rate_hz: float | None
) -> None:
    """SciPy writes only whole arrays, so it gets empty ones, and the samples take their place."""
    table = columns[0].table
    rows = len(table.block)
    if 8 * rows * (1 + len(columns)) > MAX_MAT_BYTES:
        raise BadInput(
            f"{table.label} is over the 2 GB of a MATLAB variable; use --columns, or a span, as in "
            f"{table.path.name}@FROM:TO"
        )
    fields = {
        "time": np.empty((0, 0)),
        "values": np.empty((0, 0)),
        "labels": np.array([column.name for column in columns], object),
        "units": np.array([column.si_unit or column.unit for column in columns], object),
        "rate_hz": table.rate_hz or rate_hz or 0.0,
    }
    before, _, after = _as_mat({name: fields})[MAT_HEADER_BYTES:].partition(2 * _doubles(0, 0))
    start = file.tell()
    file.write(before + _doubles(rows, 1))
    places = [file.tell()]
    file.seek(8 * rows, io.SEEK_CUR)
    file.write(_doubles(rows, len(columns)))
    places += [file.tell() + 8 * rows * n for n in range(len(columns))]
    for time, values in in_si(columns, rate_hz):
        for n, samples in enumerate([time, *values.T]):
            file.seek(places[n])
            places[n] += file.write(samples.tobytes())
    end = places[-1] + file.write(after)
    file.seek(start + 4)
    file.write(struct.pack("I", end - start - 8))
    file.seek(end)


def _doubles(rows: int, columns: int) -> bytes:
    """What comes before such a matrix's numbers: its size, class, shape, empty name and type."""
    size = 8 * rows * columns
    return struct.pack("14I", 14, 48 + size, 6, 8, 6, 0, 5, 8, rows, columns, 1, 0, 9, size)


def _as_mat(variables: dict[str, Any]) -> bytes:
    savemat(buffer := io.BytesIO(), variables, oned_as="column")
    return buffer.getvalue()
