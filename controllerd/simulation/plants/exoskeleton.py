"""A two-link robot beside the arm, joined to it at the wrist by a soft cuff."""

import math

import numpy as np

from controllerd.compiled import Array, Records, kernel
from controllerd.hal import Channel, Rig, units
from controllerd.mechanics import two_link
from controllerd.mechanics.anthropometry import arm_links
from controllerd.mechanics.two_link import Pair, pair
from controllerd.simulation import limb as arm_state
from controllerd.simulation import tasks
from controllerd.simulation.limb import IMMOVABLE_KG_M2, move_limb
from controllerd.simulation.plants import linkage
from controllerd.simulation.plants.base import Plant, quantised
from controllerd.simulation.plants.linkage import ANGLE, FORCE, encoder_angle, grip, move_robot
from controllerd.simulation.scene import Scene

ENCODER_STEP_RAD = 2 * math.pi / 2**16
FORCE_NOISE_N = 0.1


class Exoskeleton(Plant):
    """With one joint its shoulder is locked. With none, the wearer moves without it."""

    home = tasks.HANGING
    can_be_empty = True
    other_sensors = (Channel("force.x", units.NEWTON), Channel("force.z", units.NEWTON))

    def __init__(self, rig: Rig, scene: Scene) -> None:
        self.joints = self.actuators = min(len(rig.joints), 2)
        self.elbow_only, self._speed = self.joints == 1, math.radians(scene.speed_deg_s)
        self.cycle_s = tasks.curls_cycle_s(self._speed) if self.elbow_only else tasks.CYCLE_S
        super().__init__(rig, scene)
        self.links = linkage.make_links(
            scene.build,
            length=arm_links(rig.height_m, rig.mass_kg)["length"],
            mass=[3.0, 1.6],
            com=[0.14, 0.12],
            inertia=[0.03, 0.012],
            gravity=two_link.GRAVITY,
            rotor=[IMMOVABLE_KG_M2 if self.elbow_only else 0.12, 0.05],
            friction=[1.2, 0.7],
            viscous=[0.5, 0.25],
            motor_lag=0.003,
            low_stop=np.radians([-45.0, 10.0]),
            high_stop=np.radians([135.0, 140.0]),
        )
        if self.elbow_only:
            self.links["series"][0] = 0.0  # a locked shoulder has no drive
        if scene.wearer == "none":
            self.take_off()
        self.state = linkage.make_state(self.home)

    def take_off(self) -> None:
        self.links["cuff"] = self.links["cuff_damping"] = 0.0

    def task(self, rng: np.random.Generator) -> tasks.Task:
        if self.elbow_only:
            return tasks.curls(self.home, self._speed, self.scene.load_kg, rng)
        return tasks.pick_and_place(self.scene.load_kg, rng)

    def advance(self, arm: Records, muscle_torque: Pair) -> None:
        _advance(self.links, arm, self.state, self.limb, self.command, muscle_torque)

    def sense(self, noise: Array, out: Array) -> None:
        _sense(self.links, self.state, noise, out)


@kernel
def _advance(
    links: Records, arm: Records, state: Array, limb: Array, command: Array, muscle: Pair
) -> None:
    q, v = pair(limb[arm_state.ANGLE]), pair(limb[arm_state.SPEED])
    if len(command):
        grip(links, state, two_link.tip(arm, q), two_link.times(two_link.jacobian(arm, q), v))
        move_robot(links, state, (command[0] if len(command) == 2 else 0.0, command[-1]))
    felt = two_link.torque_of(arm, q, (-state[FORCE, 0], -state[FORCE, 1]))
    move_limb(arm, limb, muscle, felt, 0.0)


@kernel
def _sense(links: Records, state: Array, noise: Array, out: Array) -> None:
    joints = len(out) - 2
    for j in range(joints):
        out[j] = quantised(encoder_angle(links, state, 2 - joints + j), ENCODER_STEP_RAD)
    force = two_link.rotated(pair(state[FORCE]), -state[ANGLE, 0] - state[ANGLE, 1])
    for axis in range(2):
        out[joints + axis] = force[axis] + FORCE_NOISE_N * noise[axis]
