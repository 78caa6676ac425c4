"""C3D: the analog channels, and the markers, with NaN where one was not seen.

The c3d library is pure Python and installs anywhere, but refuses a file whose header and
parameters disagree in any way. Those go to ezc3d, if it is there.
"""

import math
import pickle
import struct
import subprocess
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from controllerd.compiled import Array
from controllerd.files.block import Block
from controllerd.files.column import columns_of
from controllerd.files.libraries import library
from controllerd.files.table import Table, warn_if_short
from controllerd.files.text import read_bytes

PATIENCE_S = 20
_EZC3D = """
import pickle, sys, ezc3d
file = ezc3d.c3d(sys.argv[1])
analogs, points = file["header"]["analogs"], file["header"]["points"]
parameters = {
    (group, name): list(parameter.get("value", []))
    for group in ("ANALOG", "POINT")
    for name, parameter in file["parameters"][group].items()
}
values = file["data"]["analogs"][0].T, file["data"]["points"][:3].T
clock = analogs["frame_rate"], points["frame_rate"], points["first_frame"]
pickle.dump((*values, *clock, parameters), sys.stdout.buffer)
"""


class Content(NamedTuple):
    analog: Array
    points: Array
    """Frames by markers by axes."""
    analog_hz: float
    point_hz: float
    first_frame: int
    """From 0."""
    texts: Callable[[str, str], list[str]]
    """Of a parameter, by its group and its name."""


def read(path: Path, skipped: list[str]) -> list[Table]:
    try:
        content = _by_c3d(path)
    except MemoryError:
        raise
    except Exception:
        content = _by_ezc3d(path)

    def texts(group: str, name: str, count: int) -> list[str]:
        """A parameter holds 255 at most, and goes on as LABELS2."""
        given = [text for more in ("", *"23456789") for text in content.texts(group, name + more)]
        return [text.strip(" \0") for text in [*given, *[""] * count][:count]]

    start_s = content.first_frame / content.point_hz
    analogs, markers = content.analog.shape[1], content.points.shape[1]
    tables = []
    if analogs:
        names, units = texts("ANALOG", "LABELS", analogs), texts("ANALOG", "UNITS", analogs)
        table = Table(path, columns_of(names, units, "ANALOG:UNITS"), Block.of(content.analog))
        tables.append(table.set_rate(content.analog_hz, "ANALOG:RATE", start_s))
    if markers:
        labels = texts("POINT", "LABELS", markers)
        names = [f"{label or n}.{axis}" for n, label in enumerate(labels, 1) for axis in "XYZ"]
        numbers = range(analogs + 1, analogs + 1 + len(names))
        columns = columns_of(names, texts("POINT", "UNITS", 1) * len(names), "POINT:UNITS", numbers)
        # A body model's angles, forces and moments are stored as if they were markers.
        for kind in ("ANGLE", "FORCE", "MOMENT", "POWER"):
            members = set(filter(None, texts("POINT", f"{kind}S", markers)))
            for column in columns:
                if labels[column.index // 3] in members:
                    column.unit = ""
                    column.set_unit(texts("POINT", f"{kind}_UNITS", 1)[0], f"POINT:{kind}_UNITS")
        table = Table(path, columns, Block.of(content.points.reshape(len(content.points), -1)))
        tables.append(table.set_rate(content.point_hz, "POINT:RATE", start_s))
    return tables


def _by_c3d(path: Path) -> Content:
    import c3d

    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):  # of absent extras
        reader = c3d.Reader(file)
        frames = [(points, analog) for _, points, analog in reader.read_frames()]

    def texts(group: str, name: str) -> list[str]:
        found: Any = reader.get(f"{group}:{name}")
        is_text = found is not None and found.bytes_per_element == -1 and found.bytes
        return np.ravel(found.string_array).tolist() if is_text else []

    points = np.stack([points for points, _ in frames])
    analog = (
        np.hstack([analog for _, analog in frames]).T if reader.analog_used else np.empty((0, 0))
    )
    warn_if_short(path, len(frames), reader.frame_count)
    return Content(
        analog,
        np.where(points[..., 3:4] < 0, np.nan, points[..., :3]),
        float(reader.analog_rate),
        float(reader.point_rate),
        int(reader.first_frame) - 1,
        texts,
    )


def _by_ezc3d(path: Path) -> Content:
    """In another process: on a damaged file, it can crash or never return."""
    library("ezc3d", "c3d", f"{path} strays from the C3D standard; to read it anyway")
    command = [sys.executable, "-P", "-c", _EZC3D, str(path)]
    patience_s = PATIENCE_S + path.stat().st_size / 1e6
    done = subprocess.run(command, capture_output=True, check=True, timeout=patience_s)
    analog, points, analog_hz, point_hz, first_frame, parameters = pickle.loads(done.stdout)
    first, last = struct.unpack("<6xHH", read_bytes(path, math.inf, 10))
    warn_if_short(path, len(points), last - first + 1)

    def texts(group: str, name: str) -> list[str]:
        return [text for text in parameters.get((group, name), []) if isinstance(text, str)]

    return Content(analog, points, analog_hz, point_hz, first_frame, texts)
