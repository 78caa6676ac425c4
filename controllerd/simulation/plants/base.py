"""What the simulator asks of a rig's physics."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from controllerd.compiled import Array, Records, kernel
from controllerd.errors import BadInput
from controllerd.hal import Channel, Rig, units
from controllerd.mechanics.two_link import Pair
from controllerd.simulation.limb import HELD, IMMOVABLE_KG_M2, SPEED, make_limb
from controllerd.simulation.scene import Scene
from controllerd.simulation.tasks import Task


class Plant(ABC):
    """A subclass sets what differs from these defaults, then calls this constructor."""

    home: Pair
    """The wearer's shoulder and elbow angles at the start."""
    cycle_s: float
    """One round of `task`."""
    joints = 1
    actuators = 1
    command_unit = units.NEWTON_METRE
    elbow_only = True
    upright = True
    other_sensors: Sequence[Channel] = ()
    """After an encoder for each joint."""

    def __init__(self, rig: Rig, scene: Scene) -> None:
        if (len(rig.joints), len(rig.actuators)) != (self.joints, self.actuators):
            raise BadInput(
                f"the simulated {scene.plant} has {self.joints} [joints] and {self.actuators} "
                "[actuators]; give the rig as many, or choose another `plant`"
            )
        self.scene, self.limb, self.command = scene, make_limb(self.home), np.zeros(self.actuators)
        encoders = [Channel(f"encoder.{joint}", units.RADIAN) for joint in rig.joints]
        self.sensors = [*encoders, *self.other_sensors]
        self.width = len(self.sensors)
        self.clamp(False)

    def clamp(self, held: bool) -> None:
        """Hold the wearer's arm still, or let it go."""
        self.is_clamped, fixed = held, np.array([held or self.elbow_only, held])
        self.limb[HELD], self.limb[SPEED, fixed] = IMMOVABLE_KG_M2 * fixed, 0.0

    def arm_pose(self, point: Array) -> Pair:
        """The arm's angles for a point of the rig's task space."""
        return (self.home[0], point[0]) if self.elbow_only else (point[0], point[1])

    def torque_for(self, force: Pair) -> Pair:
        """With which the arm gives this force at the hand, where the rig has a handle."""
        return 0.0, 0.0

    @abstractmethod
    def task(self, rng: np.random.Generator) -> Task:
        """What the wearer does while no protocol runs."""

    @abstractmethod
    def advance(self, arm: Records, muscle_torque: Pair) -> None:
        """One step of `STEP_S`. The arm moves only by `move_limb`."""

    @abstractmethod
    def sense(self, noise: Array, out: Array) -> None:
        """Fill a value for each of `sensors`. `noise` has twelve standard normal values."""


@kernel
def quantised(value: float, step: float) -> float:
    return step * np.rint(value / step)
