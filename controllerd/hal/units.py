"""Units: SI inside, converted at the edges."""

import math
from typing import NamedTuple

VOLT = "V"
RADIAN = "rad"
RADIAN_PER_SECOND = "rad/s"
NEWTON = "N"
NEWTON_METRE = "N.m"
HERTZ = "Hz"
SECOND = "s"
METRE = "m"
CELSIUS = "degC"
PASCAL = "Pa"
RATIO = "1"


class Channel(NamedTuple):
    """A named quantity, such as `emg.brachialis` in volts."""

    name: str
    unit: str


XDF_NAMES = {
    "V": "volts",
    "rad": "radians",
    "rad/s": "radians/second",
    "rad/s2": "radians/second^2",
    "N": "newtons",
    "N.m": "newton-meters",
    "m": "meters",
    "s": "seconds",
    "Hz": "hertz",
    "1": "normalized",
}
_SPELLINGS = {
    (VOLT, 1.0): "v volt volts",
    (VOLT, 1e-3): "mv millivolt millivolts",
    (VOLT, 1e-6): "uv μv microvolt microvolts",
    (RADIAN, 1.0): "rad radian radians",
    (RADIAN, math.pi / 180): "deg degree degrees °",
    (RADIAN_PER_SECOND, 1.0): "rad/s radians/second",
    ("rad/s2", 1.0): "rad/s2 radians/second^2",
    (RADIAN_PER_SECOND, math.pi / 180): "deg/s °/s",
    (RADIAN_PER_SECOND, math.pi / 30): "rpm",
    ("A", 1.0): "a amperes",
    ("A", 1e-3): "ma",
    (PASCAL, 1.0): "pa",
    (PASCAL, 1e3): "kpa",
    (CELSIUS, 1.0): "degc °c celsius",
    (NEWTON, 1.0): "n newton newtons",
    (NEWTON_METRE, 1.0): "nm newtonmeter newtonmeters",
    (NEWTON_METRE, 1e-3): "nmm mnm",
    (METRE, 1.0): "m meters",
    (METRE, 1e-3): "mm millimeters",
    (SECOND, 1.0): "s sec secs second seconds",
    (SECOND, 1e-3): "ms msec milliseconds",
    (SECOND, 1e-6): "us μs microseconds",
    (RATIO, 1.0): "1 normalized normalised mvc",
    (RATIO, 1e-2): "% %mvc",
}
_TO_SI = {word: si for si, words in _SPELLINGS.items() for word in words.split()}


def to_si(unit: str) -> tuple[str, float] | None:
    """The SI unit and factor for a unit as labs spell it, or None for an unknown one."""
    return _TO_SI.get("".join(letter for letter in unit.casefold() if letter not in " .·*-_"))
