"""Hands the motors from one law to the next without a step."""

from typing import Protocol

import numpy as np

from controllerd.compiled import Array


class Source(Protocol):
    def step(self) -> Array: ...


class Unpowered:
    """A law that runs for the signals that it writes. Its command counts as zero."""

    def __init__(self, law: Source, outputs: int) -> None:
        self._law = law
        self._nothing = np.zeros(outputs)

    def step(self) -> Array:
        self._law.step()
        return self._nothing


class Crossfade:
    """Outgoing laws keep running while their weight falls, so feedback never lapses."""

    def __init__(self, first: Source, wish: Array, ticks: int) -> None:
        self.wish, self._ticks = wish, ticks
        self.cut_to(first)

    def cut_to(self, source: Source) -> None:
        """Drop every other source at once."""
        self._incoming = source
        self.outgoing: list[tuple[Source, float]] = []
        self._ticks_left = 0

    def fade_to(self, source: Source) -> None:
        left = self._ticks_left / self._ticks
        weights = [
            *((old, share * left) for old, share in self.outgoing),
            (self._incoming, 1 - left),
        ]
        self.outgoing = [(old, share) for old, share in weights if share > 0]
        self._incoming, self._ticks_left = source, self._ticks

    def skip(self, missed: int) -> None:
        """Missed ticks count too, so that a fade takes its time in seconds."""
        if self._ticks_left:
            self._ticks_left = max(1, self._ticks_left - missed)

    def step(self) -> None:
        """Run the sources, and set `wish`."""
        wish = self.wish
        if not self._ticks_left:
            wish[:] = self._incoming.step()
            return
        self._ticks_left -= 1
        left = self._ticks_left / self._ticks
        wish[:], rest = 0.0, 1.0
        for source, share in self.outgoing:
            if source is not self._incoming:
                wish += np.multiply(left * share, source.step())
                rest -= left * share
        wish += np.multiply(rest, self._incoming.step())  # last, so that its signals stand
        if not self._ticks_left:
            self.outgoing = []
