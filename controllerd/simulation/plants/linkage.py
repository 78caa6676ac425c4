"""A two-link robot whose tip the hand holds through something soft."""

import math
from typing import Any

import numpy as np

from controllerd.compiled import Array, Records, kernel, records
from controllerd.mechanics import two_link
from controllerd.mechanics.two_link import Pair, pair
from controllerd.simulation.limb import STEP_S, end_stop
from controllerd.simulation.scene import Build

CUFF_N_M, CUFF_N_S_M = 3000.0, 40.0
STICTION_SPEED = 0.02
SERIES_DAMPING_S = 0.001
"""A series spring's damping, over its stiffness."""

# Rows of the robot's state; each is a pair. FORCE is the hand's, on the tip. The last two are the
# motors' own, where a spring is between them and the links.
ANGLE, SPEED, MOTOR, FORCE, ROTOR_ANGLE, ROTOR_SPEED = range(6)


def make_links(build: Build, **usual: Any) -> Records:
    links = records(
        2,
        **usual,
        cuff=build.cuff_stiffness * CUFF_N_M,
        cuff_damping=build.cuff_damping * CUFF_N_S_M,
        series=build.series_nm_rad,
    )
    links["mass"] *= build.mass
    for field in ("inertia", "rotor"):
        links[field] *= build.inertia
    for field in ("friction", "viscous"):
        links[field] *= build.friction
    return links


def make_state(angles: Pair) -> Array:
    state = np.zeros((6, 2))
    state[ANGLE] = state[ROTOR_ANGLE] = angles
    return state


@kernel
def grip(links: Records, state: Array, hand: Pair, hand_speed: Pair) -> None:
    q = pair(state[ANGLE])
    tip = two_link.tip(links, q)
    tip_speed = two_link.times(two_link.jacobian(links, q), pair(state[SPEED]))
    for axis in range(2):
        state[FORCE, axis] = links[0].cuff * (hand[axis] - tip[axis])
        state[FORCE, axis] += links[0].cuff_damping * (hand_speed[axis] - tip_speed[axis])


@kernel
def move_robot(links: Records, state: Array, command: Pair) -> None:
    q, v = pair(state[ANGLE]), pair(state[SPEED])
    pushed = two_link.torque_of(links, q, pair(state[FORCE]))

    first, second = _drive(links[0], state, 0), _drive(links[1], state, 1)

    def torque(j: int, driven: float, friction: float) -> float:
        stop = end_stop(q[j], v[j], links[j].low_stop, links[j].high_stop)
        return driven + pushed[j] - friction + stop

    torques = (torque(0, first[0], first[1]), torque(1, second[0], second[1]))
    a = two_link.forward_dynamics(links, q, v, torques, (first[2], second[2]))
    for j in range(2):
        state[SPEED, j] += STEP_S * a[j]
        state[ANGLE, j] += STEP_S * state[SPEED, j]
        state[MOTOR, j] += STEP_S / links[j].motor_lag * (command[j] - state[MOTOR, j])


@kernel
def encoder_angle(links: Records, state: Array, j: int) -> float:
    """The encoders are on the motors."""
    return state[ROTOR_ANGLE if links[j].series else ANGLE, j]


@kernel
def _drive(link: Any, state: Array, j: int) -> tuple[float, float, float]:
    """What a joint's drive adds to its link: a torque, a friction and an inertia."""
    speed = state[ROTOR_SPEED if link.series else SPEED, j]
    friction = link.friction * math.tanh(speed / STICTION_SPEED) + link.viscous * speed
    if not link.series:
        return state[MOTOR, j], friction, link.rotor
    twist = state[ROTOR_ANGLE, j] - state[ANGLE, j]
    spring = link.series * (twist + SERIES_DAMPING_S * (speed - state[SPEED, j]))
    state[ROTOR_SPEED, j] += STEP_S * (state[MOTOR, j] - friction - spring) / link.rotor
    state[ROTOR_ANGLE, j] += STEP_S * state[ROTOR_SPEED, j]
    return spring, 0.0, 0.0
