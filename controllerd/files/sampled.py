"""Chosen columns of a trial as arrays, in SI units."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from controllerd.compiled import Array
from controllerd.errors import BadInput, listed
from controllerd.files.table import Column


@dataclass(frozen=True)
class Sampled:
    """Evenly sampled channels."""

    time: Array
    values: Array
    rate_hz: float


def sampled(columns: Sequence[Column], unit: str, rate_hz: float | None) -> Sampled:
    table = columns[0].table
    time = table.checked_time(rate_hz)
    for column in columns:
        if column.table is not table and not np.array_equal(
            column.table.checked_time(rate_hz), time
        ):
            raise BadInput(
                f"{listed(map(str, (columns[0], column)))} are sampled at different times; "
                "take all EMG channels from one clock"
            )
    values = np.column_stack([column.values(unit) for column in columns])
    return Sampled(time, values, table.even_rate_hz(rate_hz))


def interpolated(columns: Sequence[Column], unit: str, rate_hz: float | None, time: Array) -> Array:
    """The columns at `time`: NaN outside their own span, and inside a gap in their clock."""
    out = np.empty((len(time), len(columns)))
    for index, column in enumerate(columns):
        own = column.table.checked_time(rate_hz)
        values = np.interp(time, own, column.values(unit), left=np.nan, right=np.nan)
        steps = np.diff(own)
        for gap in np.flatnonzero(steps > 5 * np.median(steps[steps > 0])):
            values[
                np.searchsorted(time, own[gap], "right") : np.searchsorted(time, own[gap + 1])
            ] = np.nan
        out[:, index] = values
    return out
