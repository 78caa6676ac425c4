"""A trial's channels in the formats that other tools read, in SI units."""

import csv
import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TextIO

import numpy as np
from scipy.io import savemat

from controllerd.compiled import Array
from controllerd.errors import BadInput, listed, printable
from controllerd.files.output import as_text_cell, csv_header
from controllerd.files.table import Column
from controllerd.hal import units

SUFFIXES = (".csv", ".sto", ".mot", ".mat")
MAX_MAT_BYTES = 2**31


def in_si(columns: Sequence[Column], rate_hz: float | None) -> tuple[Array, list[str], Array]:
    """Times, units and values. A unit that is not known stays as it is."""
    time = columns[0].table.checked_time(rate_hz)
    for table in {column.table for column in columns}:
        if not np.array_equal(table.checked_time(rate_hz), time):
            raise BadInput(
                f"{listed(map(str, columns), 4)} have different clocks; "
                "choose one with --stream or --columns, or export to .mat"
            )
    spelt = [c.table.transfer.get(c.index, (1, 0, c.unit))[2] for c in columns]
    known = [units.to_si(unit) for unit in spelt]
    values = np.empty((len(time), len(columns)))
    for out, column, si in zip(values.T, columns, known, strict=True):
        out[:] = column.values(si[0]) if si else column.stored
    return time, [si[0] if si else unit for si, unit in zip(known, spelt, strict=True)], values


def write_table(file: TextIO, path: Path, columns: Sequence[Column], rate_hz: float | None) -> None:
    """A .mot file has its angles in degrees, as OpenSim expects."""
    (time, si, values), suffix = in_si(columns, rate_hz), path.suffix.lower()
    names = ["time", *(column.name for column in columns)]
    if suffix == ".csv":
        file.write(csv_header(names))
    else:
        if suffix == ".mot":
            angular = [unit.startswith(units.RADIAN) for unit in si]
            values[:, angular] = np.degrees(values[:, angular])
        file.write(f"controllerd\nversion=1\nnRows={len(time)}\nnColumns={len(names)}\n")
        file.write(f"inDegrees={'yes' if suffix == '.mot' else 'no'}\nendheader\n")
        file.write("\t".join(as_text_cell(printable(name)) for name in names) + "\n")
    for start in range(0, len(time), 10_000):
        rows = np.column_stack([time[start : start + 10_000], values[start : start + 10_000]])
        delimiter = "," if suffix == ".csv" else "\t"
        file.writelines(delimiter.join(map(repr, row)) + "\n" for row in rows.tolist())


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
    variables: dict[str, Any] = {}
    for table in dict.fromkeys(column.table for column in columns):
        own = [column for column in columns if column.table is table]
        time, si, values = in_si(own, rate_hz)
        if values.nbytes > MAX_MAT_BYTES:
            raise BadInput(f"{table.label} is over the 2 GB of a MATLAB variable; use --columns")
        name = re.sub(
            r"^(?![A-Za-z])",
            "x",
            re.sub(r"\W", "_", table.label.removeprefix("controllerd-"), flags=re.A),
        )[:28]
        name += f"_{len(variables) + 1}" * (name in variables or name == "events")
        labels = np.array([column.name for column in own], object)
        variables[name] = {
            "time": time,
            "values": values,
            "labels": labels,
            "units": np.array(si, object),
        }
        variables[name]["rate_hz"] = table.rate_hz or rate_hz or 0.0
    if events:
        texts = np.array([json.dumps(event) for event in events], object)
        variables["events"] = {"time": np.array([event["time"] for event in events]), "json": texts}
    savemat(file.buffer, variables, oned_as="column")
