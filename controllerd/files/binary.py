"""C3D, EDF and BDF, each through its own library."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from controllerd.errors import BadInput
from controllerd.files.numbers import Block
from controllerd.files.table import Table, warn_if_short


def read_c3d(path: Path) -> list[Table]:
    """The analog channels, and the markers, with NaN where one was not seen."""
    import c3d

    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):  # of absent extras
        reader = c3d.Reader(file)
        frames = [(points, analog) for _, points, analog in reader.read_frames()]
    warn_if_short(path, len(frames), reader.frame_count)
    start_s, tables = (reader.first_frame - 1) / reader.point_rate, []

    def texts(parameter: str, count: int) -> list[str]:
        found: Any = reader.get(parameter)
        given = [] if found is None else np.ravel(found.string_array).tolist()
        return [text.strip(" \0") for text in [*given, *[""] * count][:count]]

    if count := int(reader.analog_used):
        names = [name or str(n) for n, name in enumerate(texts("ANALOG:LABELS", count), 1)]
        values = np.hstack([analog for _, analog in frames]).T.astype(float)
        table = Table(path, names, texts("ANALOG:UNITS", count), Block(values))
        tables.append(table.set_rate(float(reader.analog_rate), start_s))
    if count := int(reader.point_used):
        points = np.array([points for points, _ in frames], float)
        values = np.where(points[..., 3:4] < 0, np.nan, points[..., :3]).reshape(len(frames), -1)
        names = [f"{label}.{axis}" for label in texts("POINT:LABELS", count) for axis in "XYZ"]
        numbers = range(int(reader.analog_used) + 1, int(reader.analog_used) + 1 + len(names))
        table = Table(
            path, names, texts("POINT:UNITS", 1) * len(names), Block(values), numbers=numbers
        )
        tables.append(table.set_rate(float(reader.point_rate), start_s))
    return tables


def read_edf(path: Path) -> list[Table]:
    import edfio

    data = path.read_bytes()
    read: Any = edfio.read_bdf if data[0] == 0xFF else edfio.read_edf
    recording = read(data, header_encoding="latin-1")
    if data[192:197] in (b"EDF+D", b"BDF+D") and not recording.is_continuous:
        raise BadInput(f"{path} has pauses in it; export each part as a file of its own")
    tables, numbered = [], list(enumerate(recording.signals, 1))
    for rate_hz in dict.fromkeys(signal.sampling_frequency for _, signal in numbered):
        numbers, signals = zip(
            *((n, s) for n, s in numbered if s.sampling_frequency == rate_hz), strict=True
        )
        names, units = [s.label for s in signals], [s.physical_dimension for s in signals]
        block = Block(np.column_stack([signal.data for signal in signals]))
        tables.append(Table(path, names, units, block, numbers=numbers).set_rate(rate_hz))
    return tables
