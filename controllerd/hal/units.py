"""Units: SI inside, converted at the edges."""

import math
from typing import NamedTuple

VOLT = "V"
RADIAN = "rad"
RADIAN_PER_SECOND = "rad/s"
NEWTON = "N"
NEWTON_METRE = "N.m"
SECOND = "s"
RATIO = "1"


class Channel(NamedTuple):
    """A named quantity, such as `emg.brachialis` in volts."""

    name: str
    unit: str


_SPELLINGS = {
    (VOLT, 1.0): "v volt volts",
    (VOLT, 1e-3): "mv millivolt millivolts",
    (VOLT, 1e-6): "uv μv microvolt microvolts",
    (RADIAN, 1.0): "rad radian radians",
    (RADIAN, math.pi / 180): "deg degree degrees °",
    (RADIAN_PER_SECOND, 1.0): "rad/s",
    (RADIAN_PER_SECOND, math.pi / 180): "deg/s",
    (RADIAN_PER_SECOND, math.pi / 30): "rpm",
    ("A", 1.0): "a amperes",
    ("A", 1e-3): "ma",
    ("Pa", 1.0): "pa",
    ("Pa", 1e3): "kpa",
    ("degC", 1.0): "degc °c celsius",
    (NEWTON, 1.0): "n newton newtons",
    (NEWTON_METRE, 1.0): "nm newtonmeter newtonmeters",
    (NEWTON_METRE, 1e-3): "nmm mnm",
    ("m", 1.0): "m meters",
    ("m", 1e-3): "mm millimeters",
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
