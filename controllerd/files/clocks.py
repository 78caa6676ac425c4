"""Which columns tell the time, and in what unit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from controllerd.compiled import Array
from controllerd.files.block import Block
from controllerd.files.column import Column, Stated
from controllerd.files.names import SECONDS_IN, is_clock, may_be_clock, seconds_per_unit
from controllerd.files.timing import usual_rate

HEAD_ROWS = 20_000
"""A clock is judged by this many stamps."""
ENOUGH_ROWS = 50
"""Fewer than this tell nothing of a clock's unit."""
MARGIN_ROWS = 200
UNITS = {1.0: "seconds", 1e-3: "milliseconds", 1e-6: "microseconds", 1e-9: "nanoseconds"}
UNIX_TIME_S = (6e8, 4.2e9)
SLOWEST_HZ = 5.0


def stamps_of(column: Column, block: Block) -> Array:
    """The first ones, without the empty cells or zeros that pad a short column."""
    head = block.column(column.index, slice(HEAD_ROWS))
    head = head[np.isfinite(head)]
    return head[: np.flatnonzero(head).max(initial=0) + 1]


def rises(stamps: Array) -> bool:
    steps = np.diff(stamps)
    return bool((steps > 0).any() and (steps < 0).sum() <= 0.02 * (steps > 0).sum())


def unevenness(stamps: Array) -> float:
    """0 for equal steps, and about 1 for random ones. One long pause hardly counts."""
    steps = np.diff(stamps)
    if not (steps > 0).any():
        return math.inf
    steps = steps.clip(0, 10 * np.median(steps[steps > 0]))
    return float(np.abs(steps - steps.mean()).mean() / steps.mean())


def find_clocks(columns: Sequence[Column], block: Block) -> list[Column]:
    """One, or several that each serve the columns to their right."""
    suspects = [
        column
        for column in columns
        if may_be_clock(column.name) or column.unit.casefold() in SECONDS_IN
    ]
    stamps = {column: stamps_of(column, block) for column in suspects}
    rising = [column for column in suspects if _ticks(column, stamps[column])]
    # `T` may as well be a torque or a temperature.
    named = [c for c in suspects if is_clock(c.name) and (c in rising or len(c.name) > 1)]
    several = _serving(named, columns)
    if len(several) > 1:
        return several
    several = _serving(rising, columns)
    lengths = [len(stamps[column]) for column in several]
    if len(several) > 1 and min(lengths) < 0.9 * max(lengths):
        return several
    fine = [column for column in named if unevenness(stamps[column]) < 1 and column in rising]
    moving = [column for column in named if len(np.unique(stamps[column])) > 1]
    if len(block) == 1:
        return named[:1]
    candidates = fine or rising or moving
    return sorted(candidates, key=lambda column: round(unevenness(stamps[column]), 2))[:1]


def _ticks(column: Column, stamps: Array) -> bool:
    """A count of epochs rises too, but in few of its rows. So may a clock that shows seconds."""
    is_surely_time = is_clock(column.name) or (seconds_per_unit(column) and len(column.name) > 3)
    is_surely_time = is_surely_time or column.unit.casefold() in SECONDS_IN
    return rises(stamps) and (unevenness(stamps) < 1.5 or is_surely_time or _unix_unit(stamps) > 0)


def _unix_unit(stamps: Array) -> float:
    """In seconds; 0 if these are no dates."""
    return next((f for f in UNITS if UNIX_TIME_S[0] < stamps[0] * f < UNIX_TIME_S[1]), 0.0)


def _serving(clocks: Sequence[Column], columns: Sequence[Column]) -> list[Column]:
    """`time` beside `timestamp` is one clock written twice, and one at the end serves nothing."""
    places = {column.index for column in clocks}
    return [c for c in clocks if c.index - 1 not in places and c is not columns[-1]]


def is_ramp(column: Column, block: Block) -> bool:
    """Whether a column with no name looks like seconds, and unlike a share of a cycle."""
    stamps = stamps_of(column, block)
    if len(stamps) < ENOUGH_ROWS or not rises(stamps) or stamps[-1] in (1, 100):
        return False
    step = (stamps[-1] - stamps[0]) / (len(stamps) - 1)
    return unevenness(stamps) < 0.25 and (step < 1 / SLOWEST_HZ or _unix_unit(stamps) > 0)


def agrees(stamps_s: Array, stated: Stated) -> bool:
    """Lost samples lower the mean rate, and coarse stamps spoil the usual one."""
    if len(stamps_s) < 2 or stamps_s[-1] <= stamps_s[0]:
        return True
    expected = (stamps_s[-1] - stamps_s[0]) * stated.rate_hz
    by_count = abs(len(stamps_s) - 1 - expected) <= 0.02 * expected + (expected > 10)
    return by_count or abs((usual_rate(stamps_s) or 0) / stated.rate_hz - 1) < 0.02


@dataclass(frozen=True)
class Scale:
    seconds: float
    how: str
    is_guess: bool = False


def scale_of(column: Column, stamps: Array, rates: Sequence[Stated]) -> Scale:
    """The seconds in one unit of a clock."""
    if factor := seconds_per_unit(column):
        return Scale(factor, f"in {UNITS.get(factor) or column.unit or 'its own unit'}")
    steps = np.diff(stamps)
    if not (steps > 0).any():
        return Scale(1.0, "in seconds")
    for factor, unit in UNITS.items():
        if any(agrees(stamps * factor, stated) for stated in rates):
            return Scale(factor, f"in {unit}")
    step = float(np.median(steps[steps > 0]) * (steps > 0).mean())
    if (factor := _unix_unit(stamps)) and step * factor <= 1.5:
        return Scale(factor, f"as Unix time in {UNITS[factor]}")
    has_other_unit = bool(column.unit) and column.unit_binds
    if not has_other_unit and (len(stamps) < ENOUGH_ROWS or step < 1 / SLOWEST_HZ):
        return Scale(1.0, "in seconds")
    is_percent = stamps[0] == 0 and stamps[-1] == 100
    if (steps == 1).all() or step < 0.9 or is_percent:
        return Scale(1.0, "taken to be in seconds", is_guess=True)
    factor = next((factor for factor in UNITS if step * factor <= 1 / SLOWEST_HZ), 1e-9)
    return Scale(factor, f"taken to be in {UNITS[factor]}", is_guess=True)


def bad_stamps(stamps: Array) -> np.ndarray:
    """Those that are missing, or that lie outside two neighbours which are in order."""
    bad = ~np.isfinite(stamps)
    if len(stamps) >= ENOUGH_ROWS:
        before, own, after = stamps[:-2], stamps[1:-1], stamps[2:]
        bad[1:-1] |= (before <= after) & ((own < before) | (own > after))
    return bad


def mended(block: Block, index: int, rows: slice) -> Array:
    """Those rows of a clock, with each bad stamp worked out from the good ones around it."""
    start = max(0, rows.start - MARGIN_ROWS)
    stamps = block.column(index, slice(start, rows.stop + MARGIN_ROWS))
    bad = bad_stamps(stamps)
    if bad.any() and len(good := np.flatnonzero(~bad)) > 1:
        step = (stamps[good[-1]] - stamps[good[0]]) / (good[-1] - good[0])
        places = np.flatnonzero(bad)
        past_the_ends = places - places.clip(good[0], good[-1])
        stamps[bad] = np.interp(places, good, stamps[good]) + step * past_the_ends
    return stamps[rows.start - start : rows.stop - start]
