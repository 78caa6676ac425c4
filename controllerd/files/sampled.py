"""Chosen columns of a trial as arrays, in SI units."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from controllerd.compiled import Array
from controllerd.errors import BadInput, listed
from controllerd.files.table import Column, Table, longest_part
from controllerd.files.trial import Trial
from controllerd.hal import units

MAX_ANGLE_RAD = 6.5
MAX_MISSING_SHARE = 0.1


@dataclass(frozen=True)
class Sampled:
    """Evenly sampled channels. A sample that was lost is NaN."""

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
    places = _places(table, time)
    if (count := places[-1] + 1) > len(time):
        received, values = values, np.full((count, len(columns)), np.nan)
        values[places] = received
        time = np.interp(np.arange(count), places, time)
    return Sampled(time, values, table.even_rate_hz(time, rate_hz))


def _places(table: Table, time: Array) -> np.ndarray:
    """Each row's number among the samples taken. With a stated rate, a gap tells of lost ones."""
    rows = np.arange(len(time))
    if not (rate := table.nominal_rate_hz):
        return rows
    behind = (time - time[0]) * rate - rows
    lost = np.diff(behind, prepend=0)
    counted = np.allclose(behind, behind.round(), rtol=0, atol=0.01)
    lost[lost <= (0.5 if counted else 1.5) + table.jitter_s * rate] = 0  # or it may be rounding
    gaps = np.flatnonzero(lost)
    # Samples that were only held up have caught up again a second later.
    still_behind = behind.take(gaps + round(rate), mode="clip") - behind[gaps - 1]
    lost[gaps[still_behind < lost[gaps] / 2]] = 0
    if lost.sum() > MAX_MISSING_SHARE * (len(time) + lost.sum()):
        return rows
    return rows + np.cumsum(lost.round(), dtype=int)


def interpolated(columns: Sequence[Column], unit: str, rate_hz: float | None, time: Array) -> Array:
    """The columns at `time`: NaN past their ends, and in a gap that jitter does not explain."""
    out = np.empty((len(time), len(columns)))
    for index, column in enumerate(columns):
        own = column.table.checked_time(rate_hz)
        values, steps = np.interp(time, own, column.values(unit)), np.diff(own)
        step, jitter = np.median(steps[steps > 0]), column.table.jitter_s
        values[(time < own[0] - step - jitter) | (time > own[-1] + step + jitter)] = np.nan
        for gap in np.flatnonzero(steps > 5 * step + jitter):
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
                f"of the EMG, from {time[missing][0]:g} s; fill the gap, put the files on one "
                f"clock, or {longest_part(time, missing[:-1] | missing[1:])}"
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
