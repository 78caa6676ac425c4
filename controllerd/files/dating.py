"""Gives a table its times from a column, weighed against any rate that the file states."""

import re
import warnings
from collections.abc import Sequence

import numpy as np

from controllerd.compiled import Array
from controllerd.files import clocks
from controllerd.files.column import Column, Stated
from controllerd.files.names import is_clock
from controllerd.files.table import Table

SETTLE = "if that is wrong, give the rate with --rate HZ"


def date(table: Table, clock: Column, rates: Sequence[Stated], even: bool) -> None:
    """If `even`, a stated rate is surer than the stamps."""
    head = slice(0, min(len(table.block), clocks.HEAD_ROWS))
    stamps = clocks.mended(table.block, clock.index, head)
    stamps = stamps[np.isfinite(stamps)]
    scale = clocks.scale_of(clock, stamps, rates)
    stated = next((each for each in rates if clocks.agrees(stamps * scale.seconds, each)), None)
    if rates and (even or (scale.is_guess and not stated)):
        start_s = float(stamps[0]) * scale.seconds if even and len(stamps) else 0.0
        table.set_rate(*rates[0], start_s)
        return

    _follow(table, clock, scale)
    if stated:
        table.nominal_rate_hz = stated.rate_hz
        table.rate_from = f"{stated.source}, borne out by column {clock.name!r}"
    elif rates:
        table.doubts.append(
            f"{table.path} states {rates[0].rate_hz:g} Hz ({rates[0].source}), but its column "
            f"{clock.name!r} gives {table.rate_hz or 0:.6g} Hz and is followed; {SETTLE}"
        )
    if is_clock(clock.name) and (stated or not rates):
        table.guessed = "unit" if scale.is_guess else ""
    if scale.is_guess or not clock.written:
        guess = scale.how if clock.written else f"taken for the time, {scale.how}"
        table.doubts.append(
            f"{table.path}: column {clock.name!r} is {guess}, which gives "
            f"{table.rate_hz or 0:.6g} Hz; {SETTLE}, or name the column as in 'time (ms)'"
        )


def _follow(table: Table, clock: Column, scale: clocks.Scale) -> None:
    block = table.block
    nanoseconds = next((c for c in table.columns if _is_fraction_of(c, clock)), None)

    def seconds(rows: slice) -> Array:
        time = clocks.mended(block, clock.index, rows) * scale.seconds
        return time + 1e-9 * block.column(nanoseconds.index, rows) if nanoseconds else time

    table.set_clock(block.derived(seconds), f"column {clock.name!r}, {scale.how}")
    pieces = (block.column(clock.index, rows) for rows in block.pieces())
    if bad := sum(int(clocks.bad_stamps(stamps).sum()) for stamps in pieces):
        cause = f" ({clock.problem})" if clock.problem else ""
        warnings.warn(
            f"{table.path}, column {clock.name!r} lacks a sound time in {bad} of its rows{cause}; "
            "each is worked out from its neighbours",
            stacklevel=2,
        )


def _is_fraction_of(column: Column, clock: Column) -> bool:
    """ROS writes whole seconds and nanoseconds side by side."""
    is_beside = column.index == clock.index + 1 and re.search("secs?$", clock.name)
    return bool(is_beside and re.search("(?:nsecs?|nanosec)$", column.name))
