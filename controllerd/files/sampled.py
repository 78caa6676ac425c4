"""Chosen columns of a trial as arrays, in SI units."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from controllerd.compiled import Array
from controllerd.errors import BadInput, listed
from controllerd.files import timing
from controllerd.files.column import Column, in_unit
from controllerd.files.span import longest_part, seconds
from controllerd.files.table import Table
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
    for column in {column.table: column for column in columns}.values():
        if column.table is not table and not np.array_equal(
            column.table.checked_time(rate_hz), time
        ):
            raise BadInput(
                f"{listed(map(str, (columns[0], column)))} are sampled at different times; "
                "take all EMG channels from one clock"
            )
    values = in_unit(columns, unit)
    places = _places(table, time)
    if (count := places[-1] + 1) > len(time):
        received, values = values, np.full((count, len(columns)), np.nan)
        values[places] = received
        time = np.interp(np.arange(count), places, time)
    # A stream that states its rate was taken evenly, so its stamps are not to be followed.
    if not table.jitter_s and not timing.is_even(time):
        time, values = _made_even(table, time, values, rate_hz)
    return Sampled(time, values, table.even_rate_hz(time, rate_hz))


def _made_even(
    table: Table, time: Array, values: Array, rate_hz: float | None
) -> tuple[Array, Array]:
    steps = np.diff(time)
    gap_s = timing.longest_step(steps)
    if steps[steps > gap_s].sum() > MAX_MISSING_SHARE * steps.sum():
        raise table.gap_error(time, gap_s)
    even_hz = timing.usual_rate(time) or 1.0
    if rate_hz and abs(even_hz / rate_hz - 1) < 0.1:
        even_hz = rate_hz
    elif even_hz > 50:
        even_hz = round(even_hz)
    time, values = timing.resampled(time, values, even_hz)
    warnings.warn(
        f"{table.path} is not evenly sampled, with steps of {1000 * steps.min():.3g} to "
        f"{1000 * steps.max():.3g} ms; it is resampled to {timing.mean_rate(time):.5g} Hz",
        stacklevel=2,
    )
    return time, values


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
    for table in dict.fromkeys(column.table for column in columns):
        places = [n for n, column in enumerate(columns) if column.table is table]
        own = table.checked_time(rate_hz)
        steps = np.diff(own)
        step = np.median(steps[steps > 0])
        gap_s = 5 * step + table.jitter_s if table.jitter_s else timing.longest_step(steps)
        reach_s = step + table.jitter_s
        for place, known in zip(places, in_unit([columns[n] for n in places], unit).T, strict=True):
            values = np.interp(time, own, known)
            values[(time < own[0] - reach_s) | (time > own[-1] + reach_s)] = np.nan
            timing.blank_gaps(values, time, own, np.flatnonzero(steps > gap_s))
            out[:, place] = values
    return out


def without_gaps(columns: Sequence[Column], unit: str, rate_hz: float | None, time: Array) -> Array:
    values = interpolated(columns, unit, rate_hz, time)
    for column, missing in zip(columns, ~np.isfinite(values.T), strict=True):
        if missing.any():
            raise BadInput(
                f"{column.table.path}, column {column.name!r} is missing for {missing.mean():.1%} "
                f"of the EMG, from {seconds(time[missing][0])}; fill the gap, put the files on "
                f"one clock, or {longest_part(time, missing[:-1] | missing[1:])}"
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
