"""Dates samples by their count, and finds the lost ones from a board's package counter.

BrainFlow's own time stamps bunch, and jump with the wall clock.
"""

import math
from typing import NamedTuple

import numpy as np

from controllerd.hal import Array, Feed

UNCOUNTED_S = 0.2
"""A silence this much longer than the counter shows is a loss too, as counters wrap."""
MAX_FILLED_S = 1.0


class Counting(NamedTuple):
    modulus: float
    step: float
    samples: int = 1
    """That share one number."""


_CYTON, _DAISY, _GANGLION = Counting(256, 1), Counting(256, 2), Counting(100, 1, 2)
KNOWN = {-1: _CYTON, 0: _CYTON, 5: _CYTON, 2: _DAISY, 1: _GANGLION, 46: _GANGLION}
"""By the board's id."""


class PackageCounter:
    """For any other board, the smallest step so far is the usual one, and a wrap loses nothing."""

    def __init__(self, board: int) -> None:
        self._known = KNOWN.get(board)
        self._last, self._smallest_step = math.nan, math.inf

    def lost_before(self, numbers: Array) -> Array:
        """For each of these samples, how many are missing just before it."""
        steps = np.nan_to_num(np.diff(numbers, prepend=self._last), posinf=0, neginf=0)
        self._last = numbers[-1]
        if self._known:
            modulus, step, samples = self._known
            steps %= modulus
        else:
            step = self._smallest_step = steps[steps > 0].min(initial=self._smallest_step)
            samples = 1
        return samples * np.maximum(np.floor(steps / step) - 1, 0)


class CountedFeed:
    """For one connection. A short loss leaves a gap in time, and a longer one becomes NaN."""

    def __init__(self, feed: Feed, board: int, max_dropout_s: float) -> None:
        self._feed, self._counter = feed, PackageCounter(board)
        self._rate_hz = feed.stream.rate_hz
        self._max_gap = max_dropout_s * self._rate_hz
        self._arrived = math.inf
        feed.restart()

    def push(self, samples: Array, numbers: Array, arrived: float) -> None:
        lost = self._counter.lost_before(numbers)
        uncounted = (arrived - self._arrived) * self._rate_hz - len(samples) - lost.sum()
        if uncounted > UNCOUNTED_S * self._rate_hz:
            lost[0] += round(uncounted)
        self._arrived = arrived

        to_come = len(samples) + lost.sum()
        starts = [0, *(np.flatnonzero(lost[1:]) + 1)]
        for start, stop in zip(starts, [*starts[1:], len(samples)], strict=True):
            unbroken, gap = samples[start:stop], int(lost[start])
            to_come -= gap + len(unbroken)
            if gap > self._max_gap:
                filled = min(gap, round(MAX_FILLED_S * self._rate_hz))
                unbroken = np.vstack([np.full((filled, samples.shape[1]), np.nan), unbroken])
                gap -= filled
            self._feed.push(unbroken, arrived - to_come / self._rate_hz, gap)
