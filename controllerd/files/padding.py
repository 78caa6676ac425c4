"""Tells the rows that are a column's own from those that only fill the table up."""

from collections.abc import Sequence

import numpy as np

from controllerd.compiled import Array
from controllerd.files.block import Block
from controllerd.files.clocks import HEAD_ROWS, unevenness
from controllerd.files.column import Column
from controllerd.files.table import Table

MANY_ZEROS = 20


class Filled:
    """For each column, how many numbers it has, and the row after the last of them."""

    def __init__(self, block: Block, indices: Sequence[int]) -> None:
        count, end = np.zeros((2, len(indices)), int)
        for rows in block.pieces():
            filled = np.isfinite(block.read(indices, rows))
            if filled.all():
                count += len(filled)
                end[:] = rows.stop
            else:
                count += filled.sum(axis=0)
                end = np.where(filled.any(axis=0), rows.stop - filled[::-1].argmax(axis=0), end)
        self.count: dict[int, int] = dict(zip(indices, count.tolist(), strict=True))
        self.end: dict[int, int] = dict(zip(indices, end.tolist(), strict=True))


def clock_end(block: Block, index: int) -> int:
    """The row after a clock's last stamp. The rest is empty cells, NaN or zeros."""
    for rows in reversed(list(block.pieces())):
        stamps = block.column(index, rows)
        if (own := np.flatnonzero(np.isfinite(stamps) & (stamps != 0))).size:
            end = rows.start + int(own[-1]) + 1
            runs_up_to_zero = (
                stamps[own[-1]] < 0 and (block.column(index, slice(end, end + 1)) == 0).any()
            )
            return end + int(runs_up_to_zero)
    return int((block.column(index, slice(1)) == 0).any())


def zero_rows_at_end(table: Table) -> int:
    """If there are many, in a table that is otherwise never still."""
    indices = [column.index for column in table.columns]
    zeros = 0
    for rows in reversed(list(table.block.pieces())):
        is_zero = np.count_nonzero(table.block.read(indices, rows), axis=1) == 0
        if not is_zero.all():
            end = np.flatnonzero(~is_zero)[-1] + 1
            zeros += len(is_zero) - int(end)
            return zeros if zeros >= MANY_ZEROS and is_zero[:end].mean() < 0.05 else 0
        zeros += len(is_zero)
    return 0


def by_filled_rows(table: Table, filled: Filled) -> list[Table]:
    """A slower channel may fill only every nth row, and a log may give each message its own."""
    rows = len(table.block)
    gappy = [column for column in table.columns if 0 < filled.count[column.index] < rows]
    if table.clock is None or not gappy:
        return [table]
    time = table.clock.column(0, slice(HEAD_ROWS))
    groups: dict[tuple[bytes, int], list[Column]] = {}
    for column in gappy:
        mask = np.isfinite(table.block.column(column.index, slice(HEAD_ROWS)))
        groups.setdefault((mask.tobytes(), filled.count[column.index]), []).append(column)
    masks = [np.frombuffer(key, bool) for key, _ in groups]
    sharing = np.sum(masks, axis=0)
    turns = max(np.count_nonzero(np.diff(mask)) for mask in masks)
    takes_turns = len(masks) > 1 and turns >= 6 and np.mean(sharing == 1) > 0.9
    sparse = [
        members
        for mask, members in zip(masks, groups.values(), strict=True)
        if takes_turns or _has_own_clock(time, mask)
    ]
    apart = {column for members in sparse for column in members}
    table.columns = [column for column in table.columns if column not in apart]
    tables = [table] * bool(table.columns) + [_own_rows(table, members) for members in sparse]
    return sorted(tables, key=lambda each: each.columns[0].index)


def _has_own_clock(time: Array, mask: np.ndarray) -> bool:
    """Lost samples make the rest less even. Rows that are another channel's do not."""
    rows = np.flatnonzero(mask)
    gaps = np.count_nonzero(np.diff(rows) > 1)
    if len(rows) < 3 or gaps < 2:
        return False
    own = unevenness(time[rows])
    is_slower = gaps > 0.9 * (len(rows) - 1) and own < 0.5
    return is_slower or own < 0.5 * unevenness(time[rows[0] : rows[-1] + 1]) - 0.001


def _own_rows(whole: Table, members: list[Column]) -> Table:
    def kept(rows: slice) -> np.ndarray:
        values = whole.block.read([column.index for column in members], rows)
        return np.isfinite(values).sum(axis=1) > 0

    assert whole.clock is not None
    table = Table(whole.path, members, whole.block.where(kept), whole.label)
    table.set_clock(whole.clock.where(kept), f"the rows that it fills, by {whole.rate_from}")
    table.doubts = list(whole.doubts)
    return table
