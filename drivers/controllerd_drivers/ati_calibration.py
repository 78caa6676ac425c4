"""ATI's .cal files, which turn six gauge voltages into a wrench."""

from pathlib import Path
from typing import Literal, get_args
from xml.etree import ElementTree

import numpy as np

from controllerd.files.text import read_text
from controllerd.hal import Array, BadInput

Axis = Literal["fx", "fy", "fz", "tx", "ty", "tz"]
AXES: tuple[str, ...] = get_args(Axis)

POUND_N = 4.4482216152605
NEWTONS = {"N": 1.0, "kN": 1e3, "lb": POUND_N, "lbf": POUND_N, "klbf": 1e3 * POUND_N, "kg": 9.80665}
METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "in": 0.0254, "ft": 0.3048}


def read_matrix(path: Path) -> Array:
    """Rows fx to tz, in N and N·m for each volt. `UserAxis` has the tool transform built in."""
    try:
        root = ElementTree.fromstring(read_text(path, max_mb=1))
        calibration = next(root.iter("Calibration"))
        rows = {a.attrib["Name"].lower(): a.attrib["values"] for a in calibration.iter("UserAxis")}
        matrix = np.array([rows[axis].split() for axis in AXES], float).reshape(6, 6)
        force, torque = calibration.attrib["ForceUnits"], calibration.attrib["TorqueUnits"]
    except (ElementTree.ParseError, StopIteration, KeyError, ValueError):
        raise BadInput(
            f"{path} lacks the units or the six UserAxis rows of an ATI calibration; "
            "use the .cal file that came with the sensor"
        ) from None
    parts = sorted(torque.split("-"), key=lambda part: part in METRES)  # "in-lb" is "lb-in"
    if force not in NEWTONS or len(parts) != 2 or parts[0] not in NEWTONS or parts[1] not in METRES:
        raise BadInput(f"{path} is in {force!r} and {torque!r}; ask ATI for one in N and N-m")
    if not np.isfinite(matrix).all():
        raise BadInput(f"{path} holds a value that is no number; use the sensor's own file")
    return matrix * np.repeat([NEWTONS[force], NEWTONS[parts[0]] * METRES[parts[1]]], 3)[:, None]
