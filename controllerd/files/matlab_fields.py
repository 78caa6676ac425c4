"""What the fields of a struct say of its arrays: their rate, clock, names and units."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from controllerd.files.clocks import rises
from controllerd.files.column import Stated
from controllerd.files.names import SECONDS_IN, is_clock, may_be_clock

_RATE = (
    r"fs|f_?samp|s_?freq|s_?rate|sr|hz|freq(?:uency)?|rate"
    r"|(?:sampl(?:e|ing)|samp|frame|data)_?(?:rate|freq(?:uency)?)"
)
RATE = re.compile(rf"(?:{_RATE})(?:_?hz)?", re.I)
_RATE_OF = re.compile(rf"(?:{_RATE})_?(?P<after>.+)|(?P<before>.+?)_?(?:{_RATE})", re.I)
PERIOD = re.compile(r"interval|dt|ts|isi|(?:sampl(?:e|ing)_?)(?:time|period|interval)", re.I)
LABELS = re.compile(
    r"(?:(?:ch|chan|channel|muscle|signal)_?)?(?:label|name|title)s?|channels|muscles|description",
    re.I,
)
SETTINGS = re.compile("info|meta.*|head.*|hdr|param.*|settings|config|cfg", re.I)
UNITS = re.compile(r"units?", re.I)


def is_array(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.size > 1


def texts(value: Any) -> list[str]:
    items = value if isinstance(value, list) else [value]
    found = [item.strip() if isinstance(item, str) else "" for item in items]
    return found if any(found) else []


class Fields:
    """What a struct does not say itself, it takes from the one that it is in."""

    def __init__(self, values: Mapping[str, Any], path: str, outer: "Fields | None") -> None:
        self.values = values
        self._prefix = f"{path}." if path else ""
        self._outer = outer
        self.clocks = {
            key: value for key, value in values.items() if is_array(value) and _is_time(key, value)
        }

    def find(self, pattern: re.Pattern[str]) -> list[tuple[str, Any]]:
        return [(key, value) for key, value in self.values.items() if pattern.fullmatch(key)]

    def texts(self, pattern: re.Pattern[str], count: int) -> tuple[list[str], str]:
        """That many, and their field."""
        for key, value in self.find(pattern):
            if len(found := texts(value)) == count:
                return found, self._prefix + key
        return [], ""

    def own_rates(self, name: str, count: int) -> list[Stated]:
        """For each of an array's `count` channels, from a field such as `fs_emg` for `emg`."""
        for key, value in self.values.items():
            named = _RATE_OF.fullmatch(key)
            if named and (named["after"] or named["before"]).casefold() == name.casefold():
                return self._stated(key, value, count)
        return []

    def rates(self, count: int) -> list[Stated]:
        """From a field such as `Fs` or `Ts`: here, in a struct of settings, or further out."""
        found = [self._stated(key, value, count) for key, value in self.find(RATE)]
        for key, value in self.find(PERIOD):
            if isinstance(value, np.ndarray) and value.size == 1 and value > 0:
                unit = "".join(texts(self.values.get(f"{key}_units")))
                period_s = float(value) * SECONDS_IN.get(unit, 1.0)
                if period_s < 1 or key == "interval":  # a longer `Ts` may count milliseconds
                    found.append(self._stated(key, np.array(round(1 / period_s, 9)), count))
        for key, value in self.find(SETTINGS):
            if isinstance(value, dict):
                found.append(Fields(value, self._prefix + key, None).rates(count))
        if self._outer:
            found.append(self._outer.rates(count))
        return next(filter(None, found), [])

    def clock(self, name: str, shape: tuple[int, ...]) -> tuple[str, np.ndarray] | None:
        """The times that are as many as one of an array's sides."""
        fitting = [
            (key, time)
            for key, time in self.clocks.items()
            if time.shape == shape or (time.ndim == 1 and len(time) in shape)
        ]
        fitting.sort(
            key=lambda item: (name.casefold() not in item[0].casefold(), not is_clock(item[0]))
        )
        if fitting:
            return fitting[0]
        return self._outer.clock(name, shape) if self._outer else None

    def _stated(self, key: str, value: Any, count: int) -> list[Stated]:
        if not (isinstance(value, np.ndarray) and value.size in (1, count)):
            return []
        rates = np.broadcast_to(value.ravel(), count).astype(float).tolist()
        if not all(0 < rate < 1e9 for rate in rates):
            return []
        return [Stated(rate, f"variable {self._prefix}{key}") for rate in rates]


def _is_time(key: str, value: np.ndarray) -> bool:
    if not may_be_clock(key) or value.ndim > 2:
        return False
    first = value if value.ndim == 1 else value[0] if len(value) < value.shape[1] else value[:, 0]
    stamps = first[np.isfinite(first) & (first != 0)].astype(float)
    if value.ndim == 2 and not is_clock(key):
        return False
    return rises(stamps) or (is_clock(key) and len(key) > 1)
