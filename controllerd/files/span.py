"""`FILE@FROM:TO`: a part of a trial, in seconds on its own clock."""

import bisect
import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from controllerd.compiled import Array
from controllerd.errors import BadInput
from controllerd.files.block import Block

_SECONDS = r"(-?(?:\d+\.?\d*|\.\d+))?"
_NAME_AND_SPAN = re.compile(rf"(.+)@{_SECONDS}:{_SECONDS}")
SHORTEST_PART_S = 0.1


class Span(NamedTuple):
    start_s: float = -math.inf
    end_s: float = math.inf

    def __str__(self) -> str:
        return ":".join(seconds(end)[:-2] if math.isfinite(end) else "" for end in self)

    def holds(self, time: Array) -> np.ndarray:
        return (self.start_s <= time) & (time <= self.end_s)

    def rows(self, clock: Block) -> slice:
        """Found by bisection, so that little of a long file is read."""
        pieces = list(clock.pieces())
        if self == WHOLE or not pieces:
            return slice(0, len(clock))

        def reaches_start(rows: slice) -> bool:
            return bool((clock.column(0, rows) >= self.start_s).any())

        def is_past_end(rows: slice) -> bool:
            return bool((clock.column(0, rows) > self.end_s).all())

        first = bisect.bisect_left(pieces, True, key=reaches_start)
        after = bisect.bisect_left(pieces, True, key=is_past_end)
        ends = [pieces[first], pieces[after - 1]] if first < after else []
        inside = [rows.start + np.flatnonzero(self.holds(clock.column(0, rows))) for rows in ends]
        if not inside or not (found := np.concatenate(inside)).size:
            return slice(0, 0)
        return slice(int(found.min()), int(found.max()) + 1)


WHOLE = Span()


def split_span(name: Path) -> tuple[Path, Span]:
    """The file or folder, and the span after its name. A name that exists has none."""
    found = None if name.exists() else _NAME_AND_SPAN.fullmatch(str(name))
    if not found:
        return name, WHOLE
    return Path(found[1]), Span(float(found[2] or "-inf"), float(found[3] or "inf"))


def empty_span(name: Path, first_s: float, last_s: float) -> BadInput:
    return BadInput(
        f"{name} holds no samples; choose a span on its own clock, "
        f"within {first_s:.3f}:{last_s:.3f}"
    )


def seconds(time: float) -> str:
    """To a microsecond, even in Unix time."""
    return f"{time:.6f}".rstrip("0").rstrip(".") + " s"


def longest_part(time: Array, breaks: np.ndarray) -> str:
    """The mend for gaps. `breaks` is true for each step of `time` that is one."""
    edges = np.flatnonzero(np.r_[True, breaks, True])
    starts, ends = time[edges[:-1]], time[edges[1:] - 1]
    best = np.argmax(ends - starts)
    if ends[best] - starts[best] < SHORTEST_PART_S:
        return "use another trial"
    span = f"@{math.ceil(starts[best] * 1000) / 1000}:{math.floor(ends[best] * 1000) / 1000}"
    return f"take its longest whole part: add '{span}' to the trial's name"
