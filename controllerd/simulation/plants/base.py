"""What the simulator asks of a rig's physics."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from controllerd.compiled import Array, Records, kernel
from controllerd.errors import BadInput
from controllerd.hal import Channel, Rig, units
from controllerd.mechanics.anthropometry import arm_links
from controllerd.mechanics.two_link import Pair
from controllerd.simulation.limb import HELD, IMMOVABLE_KG_M2, SPEED, make_limb
from controllerd.simulation.motor_control import Person
from controllerd.simulation.muscles import make_muscles
from controllerd.simulation.scene import Scene
from controllerd.simulation.tasks import Task
from controllerd.simulation.wearer import Wearer


class Plant(ABC):
    """A subclass sets what differs from these defaults, then calls this constructor."""

    home: Any
    """The wearer's angles at the start: the shoulder's and the elbow's, unless it has its own."""
    cycle_s: float
    """One round of `task`."""
    joints = 1
    actuators = 1
    command_unit = units.NEWTON_METRE
    elbow_only = True
    upright = True
    can_be_empty = False
    """Whether it can be simulated with nobody in it."""
    other_sensors: Sequence[Channel] = ()
    """After an encoder for each joint."""

    def __init__(self, rig: Rig, scene: Scene) -> None:
        if (len(rig.joints), len(rig.actuators)) != (self.joints, self.actuators):
            raise BadInput(
                f"the simulated {scene.plant} has {self.joints} [joints] and {self.actuators} "
                '[actuators]; give the rig as many, or simulate your own with plant = "twin"'
            )
        if scene.wearer == "none" and not self.can_be_empty:
            raise BadInput(f'the simulated {scene.plant} cannot run empty; use plant = "twin"')
        self.scene, self.limb, self.command = scene, make_limb(self.home), np.zeros(self.actuators)
        encoders = [Channel(f"encoder.{joint}", units.RADIAN) for joint in rig.joints]
        self.sensors = [*encoders, *self.other_sensors]
        self.width = len(self.sensors)
        self.clamp(False)

    def make_wearer(self, rig: Rig, rng: np.random.Generator, task: Task) -> Person:
        arm = arm_links(rig.height_m, rig.mass_kg * rng.uniform(0.92, 1.08), self.upright)
        return Wearer(arm, make_muscles(rng, self.elbow_only), self.home, task)

    def clamp(self, held: bool) -> None:
        """Hold the wearer's arm still, or let it go."""
        self.is_clamped, fixed = held, np.full(len(self.home), held)
        fixed[0] |= self.elbow_only
        self.limb[HELD], self.limb[SPEED, fixed] = IMMOVABLE_KG_M2 * fixed, 0.0

    def take_off(self) -> None:
        """From now on the wearer moves beside the robot, which they do not touch."""
        raise BadInput(
            f"the wearer of the simulated {self.scene.plant} cannot take it off; "
            'to simulate this study, make that condition robot = "unpowered"'
        )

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
