"""A paddle on a small geared motor. Nobody touches it: the wearer's arm is strapped to a chair."""

import math

import numpy as np

from controllerd.compiled import Array, Records, kernel
from controllerd.hal import Rig
from controllerd.mechanics.two_link import Pair
from controllerd.simulation import tasks
from controllerd.simulation.limb import STEP_S
from controllerd.simulation.plants.base import Plant, quantised
from controllerd.simulation.scene import Scene

REDUCTION, MOTOR_NM, MOTOR_COUNTS = 15, 0.0323, 2000
INERTIA_KG_M2 = 1.05e-6 * REDUCTION**2 + 2.5e-4
WEIGHT_NM, FRICTION_NM, DAMPING_NM_S_RAD = 0.015, 0.003, 5e-4
STOP_RAD = math.radians(40)
WEAK_NM, STRONG_NM = 20.0, tasks.UTMOST_NM


class Paddle(Plant):
    home = (0.0, math.pi / 2)
    cycle_s = 9.0

    def __init__(self, rig: Rig, scene: Scene) -> None:
        super().__init__(rig, scene)
        build = scene.build
        self._body = (
            build.mass * WEIGHT_NM,
            build.inertia * INERTIA_KG_M2,
            build.friction * FRICTION_NM,
        )
        self.state = np.zeros(2)

    def arm_pose(self, point: Array) -> Pair:
        return self.home

    def task(self, rng: np.random.Generator) -> tasks.Task:
        return tasks.contractions((0.0, 3.0), (WEAK_NM, 3.0), (STRONG_NM, 3.0))

    def advance(self, arm: Records, muscle_torque: Pair) -> None:
        _advance(self._body, self.state, self.command)

    def sense(self, noise: Array, out: Array) -> None:
        out[0] = quantised(self.state[0], 2 * math.pi / (REDUCTION * MOTOR_COUNTS))


@kernel
def _advance(body: tuple[float, float, float], state: Array, command: Array) -> None:
    weight, inertia, friction = body
    q, v, most = state[0], state[1], REDUCTION * MOTOR_NM
    torque = min(max(command[0], -most), most) - weight * math.sin(q)
    torque -= friction * math.tanh(v / 0.02) + DAMPING_NM_S_RAD * v
    state[1] += STEP_S * torque / inertia
    state[0] += STEP_S * state[1]
    if abs(state[0]) > STOP_RAD:
        state[0], state[1] = math.copysign(STOP_RAD, state[0]), 0.0
