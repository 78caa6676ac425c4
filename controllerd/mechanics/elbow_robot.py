"""An orthosis on the elbow alone, with the upper arm hanging."""

import math
from typing import ClassVar

import numpy as np
from pydantic import Field

from controllerd.compiled import Array, Indices, Records, kernel
from controllerd.errors import BadInput, suggest
from controllerd.hal import Channel, Rig, units
from controllerd.hal.signals import Signals
from controllerd.mechanics import two_link
from controllerd.mechanics.anthropometry import arm_links
from controllerd.mechanics.mechanism import Mechanism
from controllerd.mechanics.modelled_interaction import modelled_interaction
from controllerd.mechanics.two_link_robot import TORQUES, RobotLinks, friction_of
from controllerd.steps import Step

GRAVITY, ARM_GRAVITY, INTERACTION, INERTIAL, ARM_INERTIAL, FRICTION, JACOBIAN = range(7)


class ElbowRobot(Mechanism):
    """The first joint is the elbow. Any other, such as the forearm's turn, bears no load."""

    class Settings(RobotLinks):
        interaction_nm_per_unit: dict[str, float] = Field(
            {}, description="What the robot applies to the arm, as a sum of sensors, if it has any"
        )

    needs: ClassVar = {"angle": units.RADIAN}

    def __init__(self, settings: Settings, rig: Rig, signals: Signals) -> None:
        sensors = settings.interaction_nm_per_unit
        for name in sensors.keys() - signals.names:
            advice = suggest(name, signals.names)
            raise BadInput(f"robot.interaction_nm_per_unit: no device gives {name!r}; {advice}")
        self.friction_nm = rig.per_joint(settings.friction_nm)
        self.force_sensors = list(sensors)
        self.senses_force = bool(sensors)
        self._out = elbow_signals(rig, signals)
        step = Step(
            _update,
            settings.links(rig),
            arm_links(rig.height_m, rig.mass_kg),
            *(signals[group] for group in ("angle", "velocity", "acceleration")),
            signals.row,
            np.array([signals.slots(name)[0] for name in sensors], np.int64),
            np.array(list(sensors.values()), float),
            self._out,
        )
        self.steps = [step]

    def follow_commands(self, rig: Rig, signals: Signals) -> None:
        if not self.senses_force:
            self.steps = [*self.steps, modelled_interaction(rig, signals, self._out[INTERACTION])]


def elbow_signals(rig: Rig, signals: Signals) -> Array:
    """A row for each of `TORQUES`, then the Jacobian's two."""
    channels = [Channel(f"{g}.{j}", units.NEWTON_METRE) for g in TORQUES for j in rig.joints]
    channels += [Channel(f"jacobian.{axis}.{j}", units.METRE) for axis in "xz" for j in rig.joints]
    return signals.add_channels(channels).reshape(-1, len(rig.joints))


@kernel
def forearm_terms(arm: Records, angle: float, acceleration: float, out: Array) -> None:
    """Fill the arm's own rows of `elbow_signals`."""
    q = (0.0, angle)
    x, z = two_link.jacobian(arm, q)
    out[ARM_GRAVITY, 0] = two_link.gravity(arm, q)[1]
    out[ARM_INERTIAL, 0] = two_link.mass_matrix(arm, q)[1][1] * acceleration
    out[JACOBIAN, 0], out[JACOBIAN + 1, 0] = x[1], z[1]


@kernel
def _update(
    links: Records,
    arm: Records,
    angle: Array,
    velocity: Array,
    acceleration: Array,
    row: Array,
    slots: Indices,
    weights: Array,
    out: Array,
) -> None:
    link = links[0]
    forearm_terms(arm, angle[0], acceleration[0], out)
    out[GRAVITY, 0] = link.gravity * link.mass * link.com * math.sin(angle[0])
    if len(weights):
        out[INTERACTION, 0] = 0.0
    for n in range(len(weights)):
        out[INTERACTION, 0] += weights[n] * row[slots[n]]
    out[INERTIAL, 0] = (link.inertia + link.mass * link.com**2 + link.rotor) * acceleration[0]
    out[FRICTION, 0] = friction_of(link, velocity[0])
