"""The tick's view of a protocol: where the wearer is asked to be."""

import numpy as np

from controllerd.compiled import Array, kernel
from controllerd.errors import BadInput, listed
from controllerd.hal import Channel, Cue, units
from controllerd.hal.cue import TARGET_RATE_HZ
from controllerd.hal.signals import Signals
from controllerd.mechanics.mechanism import task_space


class Targets:
    """Gives `target.<axis>`, and `target_on`. No law or check depends on them."""

    def __init__(self, signals: Signals) -> None:
        space = task_space(signals)
        self._axes = signals.members(space)
        unit = units.METRE if space == "handle" else units.RADIAN
        channels = [Channel(f"target.{axis}", unit) for axis in self._axes]
        self._out = signals.add_channels([*channels, Channel("target_on", units.RATIO)])
        self.cue: Cue | None = None
        self._table, self.began = np.empty((0, 0)), 0.0
        _look_up(np.zeros((1, len(channels))), 0.0, self._out)  # compiles it

    def prepare(self, cue: Cue) -> Array:
        """Safe in another thread."""
        if cue.path and len(cue.path[0]) != len(self._axes):
            raise BadInput(
                f"each point of the path needs a value for each of: {listed(self._axes)}"
            )
        return np.ascontiguousarray(cue.targets())

    def show(self, cue: Cue, table: Array, now: float) -> None:
        self.cue, self._table, self.began = cue, table, now
        self._out[-1] = bool(cue.path)

    def update(self, now: float) -> None:
        if len(self._table):
            _look_up(self._table, (now - self.began) * TARGET_RATE_HZ, self._out)


@kernel
def _look_up(table: Array, place: float, out: Array) -> None:
    place = min(place, len(table) - 1) if place > 0 else 0.0
    row = int(place)
    for axis in range(table.shape[1]):
        after = table[min(row + 1, len(table) - 1), axis]
        out[axis] = table[row, axis] + (place - row) * (after - table[row, axis])
