"""A fixed command, to check a new actuator's sign and scale with nobody in the rig."""

from typing import ClassVar

import numpy as np

from controllerd import settings
from controllerd.compiled import Array
from controllerd.errors import BadInput, listed
from controllerd.hal.rig import Rig
from controllerd.laws.base import Inputs, Law


class Constant(Law):
    """One value for each actuator, in the SI unit of its command."""

    class Settings(settings.Settings):
        command: list[float]

    needs: ClassVar = {}
    gives = None
    one_actuator_a_joint = False

    def __init__(self, settings: Settings, rig: Rig, inputs: Inputs) -> None:
        if len(settings.command) != len(rig.actuators):
            raise BadInput(f"command must have one value for each of: {listed(rig.actuators)}")
        self.command = np.array(settings.command)

    def step(self) -> Array:
        return self.command
