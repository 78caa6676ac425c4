"""A two-link robot whose tip the hand holds through something soft."""

import math

from controllerd.compiled import Array, Records, kernel
from controllerd.mechanics import two_link
from controllerd.mechanics.two_link import Pair, pair
from controllerd.simulation.limb import STEP_S, end_stop

CUFF_N_M, CUFF_N_S_M = 3000.0, 40.0
STICTION_SPEED = 0.02

# Rows of the robot's state; each is a pair. FORCE is the hand's, on the tip.
ANGLE, SPEED, MOTOR, FORCE = range(4)


@kernel
def grip(links: Records, state: Array, hand: Pair, hand_speed: Pair) -> None:
    q = pair(state[ANGLE])
    tip = two_link.tip(links, q)
    tip_speed = two_link.times(two_link.jacobian(links, q), pair(state[SPEED]))
    for axis in range(2):
        state[FORCE, axis] = CUFF_N_M * (hand[axis] - tip[axis])
        state[FORCE, axis] += CUFF_N_S_M * (hand_speed[axis] - tip_speed[axis])


@kernel
def move_robot(links: Records, state: Array, command: Pair) -> None:
    q, v = pair(state[ANGLE]), pair(state[SPEED])
    pushed = two_link.torque_of(links, q, pair(state[FORCE]))

    def torque(j: int) -> float:
        link = links[j]
        friction = link.friction * math.tanh(v[j] / STICTION_SPEED) + link.viscous * v[j]
        stop = end_stop(q[j], v[j], link.low_stop, link.high_stop)
        return state[MOTOR, j] + pushed[j] - friction + stop

    rotor = (links[0].rotor, links[1].rotor)
    a = two_link.forward_dynamics(links, q, v, (torque(0), torque(1)), rotor)
    for j in range(2):
        state[SPEED, j] += STEP_S * a[j]
        state[ANGLE, j] += STEP_S * state[SPEED, j]
        state[MOTOR, j] += STEP_S / links[j].motor_lag * (command[j] - state[MOTOR, j])
