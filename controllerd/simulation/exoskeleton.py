"""The physics of an arm and a two-link robot, joined at the wrist by a soft cuff."""

import math

import numpy as np

from controllerd.compiled import Array, Records, kernel, records
from controllerd.mechanics import two_link
from controllerd.mechanics.two_link import Pair, pair
from controllerd.simulation.tasks import HANGING

CUFF_N_M, CUFF_N_S_M = 3000.0, 40.0
MOTOR_LAG_S = 0.003
STICTION_SPEED = 0.02
STOP_NM_RAD, STOP_NM_S_RAD = 600.0, 6.0
ARM_DAMPING_NM_S_RAD = 0.2
ARM_RANGE = ((-1.0, 3.0), (0.0, 2.6))

# Rows of the state; each is a pair.
ARM_ANGLE, ARM_SPEED, ANGLE, SPEED, MOTOR, FORCE, CUFF_TORQUE = range(7)


class Exoskeleton:
    def __init__(self, arm: Records, worn: bool) -> None:
        self.links = records(
            2,
            length=arm["length"],
            mass=[3.0, 1.6],
            com=[0.14, 0.12],
            inertia=[0.03, 0.012],
            rotor=[0.12, 0.05],
            friction=[1.2, 0.7],
            viscous=[0.5, 0.25],
            low_stop=np.radians([-45.0, 10.0]),
            high_stop=np.radians([135.0, 140.0]),
        )
        self.state = np.zeros((7, 2))
        self.state[[ARM_ANGLE, ANGLE]] = HANGING
        self.command = np.zeros(2)
        self.worn, self.clamped = worn, False

    def advance(self, arm: Records, muscle_torque: Pair, dt: float) -> None:
        if not self.clamped:
            _advance(self.links, arm, self.state, self.command, muscle_torque, self.worn, dt)


@kernel
def _stop(q: float, velocity: float, low: float, high: float) -> float:
    if q < low:
        return max(0.0, STOP_NM_RAD * (low - q) - STOP_NM_S_RAD * velocity)
    if q > high:
        return min(0.0, STOP_NM_RAD * (high - q) - STOP_NM_S_RAD * velocity)
    return 0.0


@kernel
def _advance(
    links: Records, arm: Records, state: Array, command: Array, muscle: Pair, worn: bool, dt: float
) -> None:
    arm_q, arm_v = pair(state[ARM_ANGLE]), pair(state[ARM_SPEED])
    q, v = pair(state[ANGLE]), pair(state[SPEED])
    hand, cuff = two_link.tip(arm, arm_q), two_link.tip(links, q)
    hand_v = two_link.times(two_link.jacobian(arm, arm_q), arm_v)
    cuff_v = two_link.times(two_link.jacobian(links, q), v)
    for axis in range(2):
        pull = CUFF_N_M * (hand[axis] - cuff[axis]) + CUFF_N_S_M * (hand_v[axis] - cuff_v[axis])
        state[FORCE, axis] = pull if worn else 0.0
    on_robot = two_link.torque_of(links, q, pair(state[FORCE]))
    from_arm = two_link.torque_of(arm, arm_q, pair(state[FORCE]))

    def robot_torque(j: int) -> float:
        link = links[j]
        friction = link.friction * math.tanh(v[j] / STICTION_SPEED) + link.viscous * v[j]
        stop = _stop(q[j], v[j], link.low_stop, link.high_stop)
        return state[MOTOR, j] + on_robot[j] - friction + stop

    def arm_torque(j: int) -> float:
        stop = _stop(arm_q[j], arm_v[j], ARM_RANGE[j][0], ARM_RANGE[j][1])
        return muscle[j] - from_arm[j] - ARM_DAMPING_NM_S_RAD * arm_v[j] + stop

    rotor = (links[0].rotor, links[1].rotor)
    a = two_link.forward_dynamics(links, q, v, (robot_torque(0), robot_torque(1)), rotor)
    arm_a = two_link.forward_dynamics(arm, arm_q, arm_v, (arm_torque(0), arm_torque(1)), (0.0, 0.0))
    for j in range(2):  # speed first, which keeps the cuff's spring from gaining energy
        state[SPEED, j] += dt * a[j]
        state[ANGLE, j] += dt * state[SPEED, j]
        state[ARM_SPEED, j] += dt * arm_a[j]
        state[ARM_ANGLE, j] += dt * state[ARM_SPEED, j]
        state[MOTOR, j] += dt / MOTOR_LAG_S * (command[j] - state[MOTOR, j])
        state[CUFF_TORQUE, j] = -from_arm[j]
