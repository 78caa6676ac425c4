"""With the outputs off, records how far each joint can go."""

from typing import ClassVar

import numpy as np

from controllerd.compiled import Array
from controllerd.hal.rig import Rig
from controllerd.laws.base import Inputs, Law
from controllerd.laws.sma.wires import ASSESSED
from controllerd.settings import Settings


class Assess(Law):
    """Each start forgets the last range. `passive` and `active` keep their references inside it."""

    needs: ClassVar = {"angle": "rad"}
    writes: ClassVar = ASSESSED
    powered = False
    gives = None
    one_actuator_a_joint = False
    replay_state = ("begun",)

    def __init__(self, settings: Settings, rig: Rig, inputs: Inputs) -> None:
        self.inputs, self.nothing, self.begun = inputs, np.zeros(len(rig.actuators)), False

    def step(self) -> Array:
        angle, low, high = (self.inputs[name] for name in ("angle", "range_min", "range_max"))
        if not self.begun:
            low[:] = high[:] = angle
            self.inputs["assessed"][:] = self.begun = True
        np.minimum(low, angle, out=low)
        np.maximum(high, angle, out=high)
        return self.nothing
