"""The tick's view of a protocol: where the wearer is asked to be."""

import numpy as np

from controllerd.compiled import Array, kernel
from controllerd.errors import BadInput, listed
from controllerd.hal import Channel, Cue, units
from controllerd.hal.cue import TARGET_RATE_HZ
from controllerd.hal.moment import Moment
from controllerd.hal.signals import Signals
from controllerd.mechanics.mechanism import task_space
from controllerd.steps import Step


class Targets:
    """Gives `target.<axis>`, and `target_on`. No law or check depends on them."""

    replay_state = ("table", "began")

    def __init__(self, signals: Signals) -> None:
        space = task_space(signals)
        self._axes = signals.members(space)
        unit = units.METRE if space == "handle" else units.RADIAN
        channels = [Channel(f"target.{axis}", unit) for axis in self._axes]
        self._out = signals.add_channels([*channels, Channel("target_on", units.RATIO)])
        self.cue: Cue | None = None
        self._moment = signals.moment
        self.table, self.began = np.empty((0, 0)), 0.0
        self.step = self._looking_up()

    def prepare(self, cue: Cue) -> Array:
        """Safe in another thread."""
        if cue.path and len(cue.path[0]) != len(self._axes):
            raise BadInput(
                f"each point of the path needs a value for each of: {listed(self._axes)}"
            )
        return np.array(cue.targets(), np.float64, order="C")

    def show(self, cue: Cue, table: Array, now: float) -> None:
        self.cue, self.table, self.began = cue, table, now
        self._out[-1] = bool(cue.path)
        self.follow_table()

    def follow_table(self) -> None:
        """After a change of `table` or `began`."""
        self.step.become(self._looking_up())

    def _looking_up(self) -> Step:
        return Step(_look_up, self._moment, float(self.began), self.table, self._out)


@kernel
def _look_up(moment: Moment, began: float, table: Array, out: Array) -> None:
    if not len(table):
        return
    place = (moment.now - began) * TARGET_RATE_HZ
    place = min(place, len(table) - 1) if place > 0 else 0.0
    row = int(place)
    for axis in range(table.shape[1]):
        after = table[min(row + 1, len(table) - 1), axis]
        out[axis] = table[row, axis] + (place - row) * (after - table[row, axis])
