"""Any robot of one to seven revolute joints that is worn along an arm or a leg."""

from typing import Any, ClassVar

import numpy as np

from controllerd.compiled import Array, Records, kernel
from controllerd.errors import BadInput
from controllerd.hal import Channel, Rig, units
from controllerd.hal.signals import Signals
from controllerd.mechanics import rigid_bodies
from controllerd.mechanics.chain import Chain, ChainSettings, make_chain
from controllerd.mechanics.elbow_robot import (
    ARM_GRAVITY,
    ARM_INERTIAL,
    FRICTION,
    GRAVITY,
    INERTIAL,
    INTERACTION,
    JACOBIAN,
)
from controllerd.mechanics.mechanism import Mechanism
from controllerd.mechanics.modelled_interaction import modelled_interaction
from controllerd.mechanics.rigid_bodies import Vector, dot, point, sweep, to_base
from controllerd.mechanics.two_link_robot import TORQUES, friction_of
from controllerd.steps import Step

NO_SENSOR, JOINT_TORQUES = -1, -2
"""In place of the link that has a force sensor."""


class ChainRobot(Mechanism):
    """`torque.<joint>` is what a drive applies to its link, so it includes the links' own weight.

    `force.x`, `.y` and `.z` are what the limb applies to the robot, in the frame of the sensor's
    link. An axis that no device gives counts as zero.
    """

    Settings = ChainSettings
    needs: ClassVar = {"angle": units.RADIAN}

    def __init__(self, settings: ChainSettings, rig: Rig, signals: Signals) -> None:
        chain = make_chain(settings, rig)
        self.friction_nm = chain.drives["friction"].copy()
        self.force_sensors, slots = _sensors(chain, signals)
        self.senses_force = chain.sensor != "none"
        self.senses_at_joints = chain.sensor == "joint-torque"
        channels = [Channel(f"{g}.{j}", units.NEWTON_METRE) for g in TORQUES for j in rig.joints]
        channels += [Channel(f"jacobian.{x}.{j}", units.METRE) for x in "xyz" for j in rig.joints]
        self._out = signals.add_channels(channels).reshape(-1, len(rig.joints))
        kinds = {"none": NO_SENSOR, "joint-torque": JOINT_TORQUES}
        step = Step(
            _update,
            chain.geometry,
            np.array([chain.bodies, chain.limb(rig.height_m, rig.mass_kg)]),
            chain.drives,
            np.array([chain.links[-1], chain.force_at]),
            kinds.get(chain.sensor, chain.force_link),
            np.array(slots, np.int64),
            signals.row,
            *(signals[group] for group in ("angle", "velocity", "acceleration")),
            rigid_bodies.make_frames(len(rig.joints)),
            self._out,
        )
        self.steps = [step]

    def follow_commands(self, rig: Rig, signals: Signals) -> None:
        if not self.senses_force:
            self.steps = [*self.steps, modelled_interaction(rig, signals, self._out[INTERACTION])]


def _sensors(chain: Chain, signals: Signals) -> tuple[list[str], list[int]]:
    """Their names, and their places in the row, with −1 for an axis that is absent."""
    if chain.sensor == "none":
        return [], []
    if chain.sensor == "joint-torque":
        wanted = given = [f"torque.{joint}" for joint in chain.joints]
    else:
        wanted = [f"force.{axis}" for axis in "xyz"]
        given = [name for name in wanted if name in signals]
    if not given:
        raise BadInput(
            "robot.sensor: no device gives force.x, force.y or force.z; add one under [devices], "
            'or use sensor = "none"'
        )
    unit = units.NEWTON if chain.sensor == "force" else units.NEWTON_METRE
    signals.require(dict.fromkeys(given, unit), f"robot.sensor = {chain.sensor!r}")
    return given, [signals.slots(name)[0] if name in given else -1 for name in wanted]


@kernel
def _update(
    geometry: Array,
    bodies: Array,
    drives: Records,
    points: Array,
    force_link: int,
    slots: Any,
    row: Array,
    angle: Array,
    velocity: Array,
    acceleration: Array,
    frames: Array,
    out: Array,
) -> None:
    rigid_bodies.move(geometry, angle, velocity, acceleration, frames)
    rigid_bodies.torques(frames, bodies[0], out[GRAVITY], out[INERTIAL])
    rigid_bodies.torques(frames, bodies[1], out[ARM_GRAVITY], out[ARM_INERTIAL])
    tip = point(frames[-1], rigid_bodies.vector(points[0], 0))
    for j in range(len(frames)):
        if force_link == JOINT_TORQUES:
            out[INTERACTION, j] = row[slots[j]] - out[GRAVITY, j] - out[INERTIAL, j]
        out[INERTIAL, j] += drives[j].rotor * acceleration[j]
        out[FRICTION, j] = friction_of(drives[j], velocity[j])
        out[JACOBIAN, j], out[JACOBIAN + 1, j], out[JACOBIAN + 2, j] = sweep(frames[j], tip)
    if force_link >= 0:
        at = point(frames[force_link], rigid_bodies.vector(points[1], 0))
        force = to_base(frames[force_link], _reading(row, slots))
        for j in range(force_link + 1):
            out[INTERACTION, j] = -dot(sweep(frames[j], at), force)  # the robot's, on the limb


@kernel
def _reading(row: Array, slots: Any) -> Vector:
    x, y, z = slots[0], slots[1], slots[2]
    return row[x] if x >= 0 else 0.0, row[y] if y >= 0 else 0.0, row[z] if z >= 0 else 0.0
