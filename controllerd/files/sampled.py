"""Chosen columns of a trial as arrays, in SI units."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from controllerd.compiled import Array
from controllerd.errors import BadInput, listed
from controllerd.files.table import Column
from controllerd.files.trial import Trial
from controllerd.hal import units

MAX_ANGLE_RAD = 6.5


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
    """The columns at `time`: NaN over a step past their ends, and in a gap in their clock."""
    out = np.empty((len(time), len(columns)))
    for index, column in enumerate(columns):
        own = column.table.checked_time(rate_hz)
        values, steps = np.interp(time, own, column.values(unit)), np.diff(own)
        step = np.median(steps[steps > 0])
        values[(time < own[0] - step) | (time > own[-1] + step)] = np.nan
        for gap in np.flatnonzero(steps > 5 * step):
            first = np.searchsorted(time, own[gap], "right")
            values[first : np.searchsorted(time, own[gap + 1])] = np.nan
        out[:, index] = values
    return out


def without_gaps(columns: Sequence[Column], unit: str, rate_hz: float | None, time: Array) -> Array:
    values = interpolated(columns, unit, rate_hz, time)
    for column, missing in zip(columns, ~np.isfinite(values.T), strict=True):
        if missing.any():
            raise BadInput(
                f"{column.table.path}, column {column.name!r} is missing for {missing.mean():.1%} "
                f"of the EMG, from {time[missing][0]:g} s; fill the gap, trim the trial, or put "
                "the files on one clock"
            )
    return values


def joint_angles(columns: Sequence[Column], trial: Trial, time: Array) -> Array:
    """In radians, at `time`."""
    angles = without_gaps(columns, units.RADIAN, trial.rate_hz, time)
    for column, angle in zip(columns, angles.T, strict=True):
        if trial.degrees and not column.unit:
            np.radians(angle, out=angle)
        if (largest := np.abs(angle).max()) > MAX_ANGLE_RAD:
            raise BadInput(
                f"{column.table.path}, column {column.name!r} reaches {largest:.0f} radians; if it "
                f"is in degrees, add --degrees or name it '{column.name} (deg)'"
            )
    return angles
