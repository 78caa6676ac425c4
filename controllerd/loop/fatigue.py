"""Muscle fatigue, as the fall of the EMG's median frequency since the first efforts."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from controllerd.compiled import Array, Records, Shared, kernel, records, shared
from controllerd.dsp.spectrum import BLOCK_S, median_hz, spectrum
from controllerd.hal import units
from controllerd.hal.signals import MAX_SIGNALS, Signals
from controllerd.hal.stream import Cursor
from controllerd.loop.intent import Trust
from controllerd.loop.muscles import Muscles
from controllerd.steps import Step

GROUPS = ("median_frequency", "fatigue")
ACTIVE_MVC = 0.1
"""A resting channel's spectrum is its noise's, so only efforts count."""
FRESH_S, FOLLOW_S = 5.0, 5.0
"""Of effort: how much sets the fresh muscle's frequency, and how much the present one is over."""


@shared
class Turn(Shared):
    start: int
    """The first sample of the block."""
    channel: int
    owner: int
    """Which model was loaded."""


class Fatigue:
    """`median_frequency` is in Hz, and `fatigue` is the share by which it has fallen.

    Both are 0 until a muscle has worked. A tick takes one channel's spectrum at most.
    """

    replay_state = ("turn", "muscles")

    def __init__(
        self,
        muscles: Muscles,
        names: Sequence[str],
        warn_at: float | None,
        note: Callable[..., None],
        signals: Signals,
    ) -> None:
        self._stream = stream = muscles.stream
        is_raw = stream.channels[muscles.columns[0]].unit == units.VOLT
        has_room = len(signals.channels) + 2 * len(names) < MAX_SIGNALS
        self._names = list(names) if is_raw and has_room else []
        self._note = note
        hertz = signals.add("median_frequency", units.HERTZ, self._names)
        self._fallen = signals.add("fatigue", units.RATIO, self._names)
        self.turn = Turn(owner=muscles.trust.loads)
        self.muscles = records(
            len(self._names),
            column=muscles.columns[: len(self._names)],
            warn_at=np.inf if warn_at is None else warn_at,
            **dict.fromkeys(("blocks", "fresh_hz", "warned"), 0.0),
        )
        method = spectrum(stream.rate_hz)
        self.step = Step(
            _take_turn,
            self.turn,
            muscles.trust,
            stream.cursor,
            stream.ring,
            signals["envelope"],
            np.empty(len(method[0])),
            method,
            self.muscles,
            hertz,
            self._fallen,
        ).then(self._warn)

    def skip_ahead(self) -> None:
        """A recording does not hold the samples before it, so its replay could not use them."""
        self.turn.start = self._stream.seen
        self.turn.channel = 0

    def _warn(self, found: int) -> None:
        name, fallen = self._names[found - 1], self._fallen[found - 1]
        problem = f"the median frequency of {name} has fallen by {fallen:.0%}; offer a rest"
        self._note("fatigue", muscle=name, problem=problem)


@kernel
def _take_turn(
    turn: Turn,
    trust: Trust,
    cursor: Cursor,
    ring: Array,
    envelope: Array,
    block: Array,
    method: Any,
    muscles: Records,
    hertz: Array,
    fallen: Array,
) -> int:
    """Returns the number, from 1, of a muscle to warn of."""
    if not len(muscles) or cursor.seen < turn.start + len(block):
        return 0
    if turn.owner != trust.loads:  # a new model may be another person's
        turn.owner = trust.loads
        for c in range(len(muscles)):
            muscles[c].blocks = muscles[c].fresh_hz = muscles[c].warned = 0.0
            hertz[c] = fallen[c] = 0.0
    c, is_tired = turn.channel % len(muscles), False  # a damaged recording may hold any number
    if trust.is_good and envelope[c] > ACTIVE_MVC:
        for n in range(len(block)):
            block[n] = ring[(turn.start + n) % len(ring), int(muscles[c].column)]
        is_tired = _follow(muscles[c], median_hz(block, *method), hertz, fallen, c)
    turn.channel = (c + 1) % len(muscles)
    if turn.channel == 0:
        turn.start = max(turn.start + len(block), cursor.seen - len(block))
    return c + 1 if is_tired else 0


@kernel
def _follow(muscle: Any, measured_hz: float, hertz: Array, fallen: Array, c: int) -> bool:
    """Returns whether it has just become tired."""
    if not measured_hz > 0:
        return False
    muscle.blocks += 1
    hertz[c] += max(1 / muscle.blocks, BLOCK_S / FOLLOW_S) * (measured_hz - hertz[c])
    if muscle.blocks * BLOCK_S <= FRESH_S:
        muscle.fresh_hz = hertz[c]
    fallen[c] = max(0.0, 1 - hertz[c] / muscle.fresh_hz)
    if fallen[c] >= muscle.warn_at and not muscle.warned:
        muscle.warned = True
        return True
    if fallen[c] < muscle.warn_at / 2:
        muscle.warned = False
    return False
