"""OpenSignals text, from PLUX's biosignalsplux and BITalino."""

import json
from typing import Any

import numpy as np

from controllerd.errors import BadInput
from controllerd.files.block import Block
from controllerd.files.column import Column, Stated
from controllerd.files.heading import Heading

BITALINO_MV, PLUX_MV = 3300 / 1009, 3000 / 1000
"""The span of an EMG channel: the supply over the sensor's gain."""


def describe(heading: Heading) -> None:
    if not (row := next((row for row in heading.rows if "{" in row.text), None)):
        return
    try:
        devices = json.loads(row.text[row.text.index("{") : row.text.rindex("}") + 1])
        ordered = sorted(devices.items(), key=lambda item: item[1].get("position", 0))
        heading.columns = []
        for name, device in ordered:
            _add_columns(heading.columns, device, f"{name} " * (len(devices) > 1))
        rate_hz = float(ordered[0][1]["sampling rate"])
    except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError):
        raise BadInput(
            f"{heading.path}, line {row.line}: this does not describe the devices as OpenSignals "
            "does; export the file again"
        ) from None
    heading.used.add(row.line)
    heading.rates = [Stated(rate_hz, f"line {row.line}, 'sampling rate'")]
    heading.counters = {column.index for column in heading.columns if column.name.endswith("nSeq")}

    def clock(block: Block) -> Block:
        """The counter shows what the radio lost."""
        counts = block.column(min(heading.counters))
        steps = np.diff(counts, prepend=counts[0]) % (16 if np.nanmax(counts) < 16 else 2**16)
        return Block.of(np.cumsum(np.nan_to_num(steps, nan=1))[:, None] / rate_hz)

    if heading.counters and rate_hz > 0:
        heading.clock = clock


def _add_columns(columns: list[Column], device: Any, prefix: str) -> None:
    """The analog channels come last."""
    for name in device["column"]:
        columns.append(Column(len(columns), len(columns) + 1, prefix + name, written=name))
    sensors = device["sensor"]
    span = BITALINO_MV if "bitalino" in device.get("device", "") else PLUX_MV
    resolutions = np.ravel(device["resolution"]).tolist() * len(sensors)
    last = slice(-len(sensors), None)
    for column, sensor, bits in zip(columns[last], sensors, resolutions[last], strict=False):
        is_emg = sensor.upper().startswith("EMG")
        if device.get("convertedValues"):
            column.set_unit("mV" * is_emg, "its sensor's type")
        else:
            column.set_unit("counts", "convertedValues")
            column.transfer = (span / 2.0**bits, -span / 2, "mV") if is_emg else None
