"""Between a device's raw numbers and SI units."""

import struct
from collections.abc import Sequence
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from controllerd.compiled import Array, kernel
from controllerd.hal.stream import Stream
from controllerd.hal.timebase import SampleClock
from controllerd.hal.units import Channel, to_si
from controllerd.settings import Positive, Settings
from controllerd.steps import Step

FEW_ROWS = 4
"""A list of no more is added row by row, as NumPy would take longer to start."""

SPANS: dict[str, tuple[float, float]] = {"?": (0, 1), "f": (-3.4e38, 3.4e38), "d": (-1e308, 1e308)}
for _form, _bits in {"b": 8, "h": 16, "i": 32, "q": 64}.items():
    SPANS[_form] = (-(2 ** (_bits - 1)), 2 ** (_bits - 1) - 1)
    SPANS[_form.upper()] = (0, 2**_bits - 1)


class Scaled(Settings):
    """One channel: value = sign · scale · raw − zero, all in `unit`."""

    channel: str = Field(pattern=r"^[^.]{1,60}(\..{1,200})?$")
    unit: str
    scale: Positive = Field(1.0, description="Units for each raw count or volt")
    sign: Literal[1, -1] = 1
    zero: float = Field(0.0, description="What the channel would read at true zero")

    @model_validator(mode="after")
    def _unit_is_known(self) -> Self:
        if to_si(self.unit) is None:
            raise ValueError(
                f"unknown unit {self.unit!r}; use one such as V, mV, rad, deg, rpm, m, N, N.m, "
                "Pa, A, degC, % or 1"
            )
        return self


class Scaling:
    """Several channels at once, in the order given."""

    def __init__(self, channels: Sequence[Scaled]) -> None:
        units = [to_si(channel.unit) or (channel.unit, 1.0) for channel in channels]
        factors = np.array([factor for _, factor in units])
        self.channels = [Channel(c.channel, si) for c, (si, _) in zip(channels, units, strict=True)]
        self.gain = factors * [channel.sign * channel.scale for channel in channels]
        self.zero = factors * [channel.zero for channel in channels]
        self._lines = list(zip(self.gain.tolist(), self.zero.tolist(), strict=True))
        self.off: Array = self.to_raw(np.zeros(len(channels)))
        """For outputs: the raw values that mean zero in real units."""

    def to_si(self, raw: ArrayLike) -> Array:
        return self.gain * raw - self.zero

    def to_raw(self, values: ArrayLike) -> Array:
        return (self.zero + values) / self.gain

    def row_to_raw(self, values: ArrayLike) -> list[float]:
        """For the tick: on one short row, plain Python is done before NumPy has begun."""
        pairs = zip(self._lines, np.asarray(values).tolist(), strict=True)
        return [(zero + value) / gain for (gain, zero), value in pairs]


def saturated(raw: float, form: str) -> float:
    """The nearest number that this `struct` format holds. A command must never wrap."""
    low, high = SPANS[form]
    if not low <= raw <= high:
        raw = min(max(raw, low), high)
    return raw if form in "fd" else round(raw)


class Feed:
    """A stream that takes raw rows. `delay_ms` is the known delay from the sensor to here."""

    def __init__(
        self, name: str, channels: Sequence[Scaled], rate_hz: float, delay_ms: float = 0.0
    ) -> None:
        self._scaling, self._delay = Scaling(channels), delay_ms / 1000
        self.stream = Stream(name, self._scaling.channels, rate_hz)
        row = np.zeros(len(channels) + 2)
        self._row, self._form = row.data, struct.Struct(f"{len(row)}d")
        self._add = Step(_add, row, self._scaling.gain, self._scaling.zero, self.stream.ring)
        self.restart()

    def restart(self) -> None:
        """On each new connection."""
        self._clock = SampleClock()

    def push(self, raw: ArrayLike, arrived: float, lost: float = 0) -> None:
        """Rows that the device clocks out evenly, after `lost` that never came."""
        rows: Any = raw
        if len(rows):
            stamp = self._clock.stamp((len(rows) + lost) / self.stream.rate_hz, arrived)
            self.push_at(rows, stamp)

    def push_at(self, raw: ArrayLike, newest_time: float) -> None:
        """Rows whose time is known: polled, or stamped at their source."""
        stream, newest_time = self.stream, newest_time - self._delay
        if not (isinstance(raw, list) and len(raw) <= FEW_ROWS):
            stream.push(self._scaling.to_si(raw), newest_time)
            return
        period, later = 1 / stream.rate_hz, len(raw)
        for row in raw:
            later -= 1
            self._form.pack_into(self._row, 0, *row, newest_time - later * period, stream.written)
            self._add()
            stream.written += 1


def streams_of(*feeds: Feed) -> list[Stream]:
    """Those that have channels."""
    return [feed.stream for feed in feeds if feed.stream.channels]


@kernel
def _add(row: Array, gain: Array, zero: Array, ring: Array) -> None:
    """`row` is the raw values, their time, and the sample's number."""
    sample = ring[int(row[-1]) % len(ring)]
    for n in range(len(gain)):
        sample[n] = gain[n] * row[n] - zero[n]
    sample[-1] = row[-2]
