"""`moment.<joint>` of the daemon's own recordings: the wearer's torque, worked out on demand."""

from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np

from controllerd.analysis.reference import recorded_torque
from controllerd.compiled import Array
from controllerd.files.block import Block
from controllerd.files.column import columns_of
from controllerd.files.table import Table
from controllerd.hal import units
from controllerd.hal.trace import Trace
from controllerd.mechanics.mechanism import of_wearer
from controllerd.recording.format import CONTROL
from controllerd.recording.session import Header

PIECE_TICKS = 60_000
MARGIN_S = 4.0
"""The smoothing runs both ways in time, and has forgotten an edge by then."""


def wearer_moments(control: Table) -> Table | None:
    """None where the rig's sensors cannot tell."""
    header = Header.read(control.path)
    layout = header.layouts[CONTROL]
    clock = control.needed_clock(None)
    margin = round(MARGIN_S * layout.rate_hz)
    events = cache(header.events)

    def trace(rows: slice) -> Trace:
        values = control.block.read(range(len(layout.channels)), rows)
        time = np.maximum.accumulate(clock.column(0, rows))
        return Trace(layout.channels, layout.rate_hz, time, values)

    @lru_cache(maxsize=1)
    def piece(n: int) -> Array:
        start = n * PIECE_TICKS
        before = min(start, margin)
        rows = slice(start - before, start + PIECE_TICKS + margin)
        torque = recorded_torque(trace(rows), header.about, events())
        assert torque is not None
        return torque[before : before + PIECE_TICKS]

    def load(n: int, columns: Sequence[int]) -> Array:
        return piece(n)[:, columns]

    first = trace(slice(margin))
    if recorded_torque(first, header.about, []) is None:
        return None
    names = [f"moment.{joint}" for joint in first.members(of_wearer("angle", first))]
    columns = columns_of(names, [units.NEWTON_METRE] * len(names), "inverse dynamics")
    counts = [min(PIECE_TICKS, len(clock) - start) for start in range(0, len(clock), PIECE_TICKS)]
    table = Table(control.path, columns, Block.of_pieces(counts, load), f"{CONTROL}-derived")
    table.jitter_s = control.jitter_s
    return table.set_clock(clock, control.rate_from, layout.rate_hz)
