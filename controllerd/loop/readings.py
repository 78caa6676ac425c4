"""What every sensor reads just now, in the units that people use."""

import math
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from controllerd.compiled import Array
from controllerd.hal import Channel, Stream, units

WINDOW_S, MAX_AGE_S = 0.25, 1.0


class Reading(NamedTuple):
    """Over the last quarter of a second. The numbers are None if there are none to give."""

    channel: str
    value: float | None
    """The mean, or for raw EMG its RMS about the mean."""
    unit: str
    spread: float | None
    """From the lowest sample to the highest."""
    note: str = ""


def readings(streams: Iterable[Stream], now: float, unhomed: Collection[str] = ()) -> list[Reading]:
    found = []
    for stream in streams:
        written = stream.written
        rows = stream.rows(max(0, written - math.ceil(WINDOW_S * stream.rate_hz)), written)
        is_live = len(rows) > 0 and now - rows[-1, -1] < MAX_AGE_S
        for channel, samples in zip(stream.channels, rows.T, strict=False):
            note = "not homed" if channel.name in unhomed else ""
            found.append(_reading(channel, samples if is_live else samples[:0], note))
    return found


def _reading(channel: Channel, samples: Array, note: str) -> Reading:
    is_raw_emg = channel.name.startswith("emg.") and channel.unit == units.VOLT
    unit, factor = channel.unit, 1.0
    if is_raw_emg:
        unit, factor = "mV RMS", 1000.0
    elif unit.startswith(units.RADIAN):
        unit, factor = unit.replace(units.RADIAN, "deg"), math.degrees(1)
    if not len(samples):
        return Reading(channel.name, None, unit, None, "silent")
    if not (np.abs(samples) < 1e100).all():
        return Reading(channel.name, None, unit, None, "not a number")
    value = samples.std() if is_raw_emg else samples.mean()
    return Reading(channel.name, factor * float(value), unit, factor * float(np.ptp(samples)), note)
