"""A cable that only pulls, wound by a geared motor that the arm cannot turn."""

import math

import numpy as np

from controllerd.compiled import Array, Records, kernel
from controllerd.hal import Channel, Rig, units
from controllerd.mechanics.cable import lever, travel
from controllerd.mechanics.two_link import Pair
from controllerd.simulation import tasks
from controllerd.simulation.limb import ANGLE, SPEED, STEP_S, move_limb
from controllerd.simulation.plants.base import Plant, quantised
from controllerd.simulation.scene import Scene

HALF_WIDTH_M, ANCHOR_M, SPOOL_M = 0.042, 0.098, 0.015
SUIT_N_M, SUIT_N_S_M = 4000.0, 30.0
"""Fabric and flesh, in series with the cable."""
SLACK_M = 0.02
"""At the start, and enough for the arm to hang."""
FRICTION, SLIDING_RAD_S = 0.1, 0.05
"""The share of the tension that the guides take, between the load cell and the forearm."""
MOTOR_LAG_S, STALL_N = 0.01, 600.0
ENCODER_STEP_RAD, TENSION_NOISE_N = 2 * math.pi / 2**14, 0.2

WOUND, SPOOL_SPEED, TENSION = range(3)


class Exosuit(Plant):
    home = tasks.HANGING
    command_unit = units.RADIAN_PER_SECOND
    other_sensors = (Channel("tension.cable", units.NEWTON),)

    def __init__(self, rig: Rig, scene: Scene) -> None:
        super().__init__(rig, scene)
        self._speed = math.radians(scene.speed_deg_s)
        self.cycle_s = tasks.curls_cycle_s(self._speed)
        build = scene.build
        self._suit = (
            build.cuff_stiffness * SUIT_N_M,
            build.cuff_damping * SUIT_N_S_M,
            build.friction * FRICTION,
        )
        self.state = np.array([-travel(HALF_WIDTH_M, ANCHOR_M, self.home[1]) - SLACK_M, 0.0, 0.0])

    def take_off(self) -> None:
        self._suit = (0.0, 0.0, 0.0)

    def task(self, rng: np.random.Generator) -> tasks.Task:
        return tasks.curls(self.home, self._speed, self.scene.load_kg, rng)

    def advance(self, arm: Records, muscle_torque: Pair) -> None:
        _advance(self._suit, arm, self.state, self.limb, self.command, muscle_torque)

    def sense(self, noise: Array, out: Array) -> None:
        out[0] = quantised(self.limb[ANGLE, 1], ENCODER_STEP_RAD)
        out[1] = self.state[TENSION] + TENSION_NOISE_N * noise[0]


@kernel
def _advance(
    suit: tuple[float, float, float],
    arm: Records,
    state: Array,
    limb: Array,
    command: Array,
    muscle: Pair,
) -> None:
    stiffness, damping, friction = suit
    q, v = limb[ANGLE, 1], limb[SPEED, 1]
    arm_m = lever(HALF_WIDTH_M, ANCHOR_M, q)
    stretch = state[WOUND] + travel(HALF_WIDTH_M, ANCHOR_M, q)
    pull = stiffness * stretch + damping * (SPOOL_M * state[SPOOL_SPEED] - arm_m * v)
    state[TENSION] = max(pull, 0.0) if stretch > 0 else 0.0
    speed = min(command[0], 0.0) if state[TENSION] > STALL_N else command[0]
    state[SPOOL_SPEED] += STEP_S / MOTOR_LAG_S * (speed - state[SPOOL_SPEED])
    state[WOUND] += STEP_S * SPOOL_M * state[SPOOL_SPEED]
    torque = arm_m * state[TENSION] * (1 - friction * math.tanh(v / SLIDING_RAD_S))
    move_limb(arm, limb, muscle, (0.0, torque), 0.0)
