"""The simulated person of the published rigs: a shoulder and an elbow, with twelve muscles."""

import numpy as np

from controllerd.compiled import Array, Records, kernel
from controllerd.mechanics import two_link
from controllerd.mechanics.two_link import Pair, pair
from controllerd.simulation import motor_control as control
from controllerd.simulation import muscles as anatomy
from controllerd.simulation.electrodes import ARM_SITES
from controllerd.simulation.limb import ANGLE, SPEED, STEP_S
from controllerd.simulation.motor_control import LOAD, MEMORY_STEPS, PLAN, PLAN_SPEED, Person
from controllerd.simulation.tasks import Task


class Wearer(Person):
    sites = ARM_SITES

    def __init__(self, arm: Records, muscles: Records, home: Pair, task: Task) -> None:
        gains = {"kp": [5.0, 2.5], "kd": [1.5, 0.6], "ki": [5.0, 2.5]}
        super().__init__(muscles, home, task, **gains, usual_torque=[8.0, 4.0])
        self.bare_arm, self.arm = arm, arm.copy()
        self.acting = (muscles["shoulder_a"] != 0) | (muscles["elbow_a"] != 0)
        self._body = (arm, self.arm, muscles, self.drives, np.zeros((2, len(muscles), 3)))

    def _think(self, step: int, limb: Array, noise: Array) -> Pair:
        return _think(step, limb, noise, *self._mind, *self._body)


@kernel
def _think(
    step: int,
    limb: Array,
    noise: Array,
    moves: Records,
    joints: Records,
    curve: Array,
    expectation: Array,
    memory: Array,
    torques: Array,
    bare_arm: Records,
    arm: Records,
    muscles: Records,
    drives: Array,
    scratch: Array,
) -> Pair:
    move, now = moves[0], memory[step % MEMORY_STEPS]
    control.plan(step, limb, move, joints, curve, now)
    q, velocity = pair(now[PLAN]), pair(now[PLAN_SPEED])
    two_link.grasp(bare_arm, now[LOAD, 0], arm)
    needed = two_link.inverse_dynamics(arm, q, velocity, pair(now[control.PLAN_ACCELERATION]))
    for row, values in enumerate((needed, two_link.gravity(bare_arm, q), two_link.gravity(arm, q))):
        torques[row, 0], torques[row, 1] = values
    control.intend(step, limb, move, joints, expectation, memory, torques)
    anatomy.geometry(muscles, q, velocity, scratch[0])
    anatomy.recruit(muscles, scratch[0], pair(torques[control.WANTED]), drives[step % MEMORY_STEPS])

    due, arrived = control.perceive(step, limb, noise, move, muscles, memory, drives)
    two_link.grasp(bare_arm, due[LOAD, 0], arm)
    anatomy.geometry(muscles, pair(limb[ANGLE]), pair(limb[SPEED]), scratch[0])
    anatomy.geometry(muscles, pair(due[PLAN]), (0.0, 0.0), scratch[1])
    return anatomy.contract(muscles, arrived, scratch[0], scratch[1], STEP_S)
