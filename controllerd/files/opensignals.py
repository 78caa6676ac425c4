"""OpenSignals text, from PLUX's biosignalsplux and BITalino."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from controllerd.errors import BadInput
from controllerd.files.numbers import SAMPLE_LINES, find_delimiter, read_block
from controllerd.files.table import Table

BITALINO_MV, PLUX_MV = 3300 / 1009, 3000 / 1000
"""The span of an EMG channel: the supply over the sensor's gain."""


def read(path: Path, lines: Sequence[str]) -> list[Table] | None:
    head = lines[:SAMPLE_LINES]
    end = next((n for n, line in enumerate(head) if "endofheader" in line[:40].casefold()), None)
    if end is None:
        return None
    try:
        text = next(line for line in head[:end] if "{" in line)
        devices = json.loads(text[text.index("{") : text.rindex("}") + 1])
        ordered = sorted(devices.items(), key=lambda item: item[1].get("position", 0))
        columns = [c for name, d in ordered for c in _columns(d, f"{name} " * (len(devices) > 1))]
        rate_hz = float(ordered[0][1]["sampling rate"])
    except (
        StopIteration,
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        ArithmeticError,
        RecursionError,
    ):
        raise BadInput(f"the header of {path} is damaged; export it again") from None
    block = read_block(path, lines, end + 1, find_delimiter(head[end + 1 :]), len(columns))
    table = Table(path, [column[0] for column in columns], [column[1] for column in columns], block)
    table.transfer = {n: column[2] for n, column in enumerate(columns) if column[2]}
    table.clock_columns = [c for c in table.columns if c.name.endswith("nSeq")]
    if table.clock_columns and rate_hz > 0:  # the counter shows what the radio lost
        counts = table.clock_columns[0].values("")
        steps = np.diff(counts, prepend=counts[0]) % (16 if counts.max() < 16 else 2**16)
        table.time = np.cumsum(steps) / rate_hz
    return [table.set_rate(rate_hz)]


def _columns(device: Any, prefix: str) -> list[tuple[str, str, tuple[float, float, str] | None]]:
    """The analog channels come last."""
    names, sensors = [prefix + name for name in device["column"]], device["sensor"]
    others = len(names) - len(sensors)
    columns: list[Any] = [(name, "", None) for name in names[:others]]
    span = BITALINO_MV if "bitalino" in device.get("device", "") else PLUX_MV
    for name, sensor, bits in zip(
        names[others:], sensors, device["resolution"][-len(sensors) :], strict=True
    ):
        is_emg = sensor.upper().startswith("EMG")
        if device.get("convertedValues"):
            columns.append((name, "mV" * is_emg, None))
        else:
            columns.append(
                (name, "counts", (span / 2.0**bits, -span / 2, "mV") if is_emg else None)
            )
    return columns
