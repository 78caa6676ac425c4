"""The simulated person: plans a reach, drives muscles, and corrects what they see and feel."""

import math

import numpy as np

from controllerd.compiled import Array, Records, kernel, records
from controllerd.mechanics import two_link
from controllerd.mechanics.two_link import Pair, pair
from controllerd.simulation import muscles as anatomy
from controllerd.simulation.limb import ANGLE, FELT, SPEED, STEP_S
from controllerd.simulation.tasks import Move, Task

CONDUCTION_STEPS = 60
"""From EMG to the start of activation: 30 ms. Activation's own lag adds about 25 ms."""
LEAD_STEPS = 110
"""The plan runs ahead of the arm by that electromechanical delay."""
REACTION_STEPS = 160
"""From an error to its correction in the EMG: 80 ms."""
MEMORY_STEPS = 512
LEARNING_S = 2.0
"""The wearer learns what force to expect from the cuff over a few reaches."""
CUES = 4
"""What that expectation is built on, for each joint: weight, load, inertia and speed."""
MOTOR_NOISE, MOTOR_NOISE_S = 0.05, 0.05
TREMOR_HZ = 5.5
CATCH_RAD_S = 0.5
"""A spastic flexor contracts when its joint extends faster than this."""

# Columns of the memory. The first five are pairs.
PLAN, PLAN_SPEED, ERROR, ERROR_SPEED, CUFF, LOAD, CUE = 0, 2, 4, 6, 8, 10, 11
DRIVE = CUE + 2 * CUES

Motion = tuple[float, float, float]
"""An angle, its speed and its acceleration."""


class Wearer:
    def __init__(self, arm: Records, muscles: Records, home: Pair, task: Task) -> None:
        self.bare_arm, self.arm, self.muscles = arm, arm.copy(), muscles
        self.joints = records(
            2,
            kp=[5.0, 2.5],
            kd=[1.5, 0.6],
            ki=[5.0, 2.5],
            push=0.0,
            tremor=0.0,
            reflex=0.0,
            integral=0.0,
            usual_torque=[8.0, 4.0],
        )
        self.move = records(1, began=0, reach=1, pause=0, load_before=0, load=0, relaxed=0)
        self.curve = np.pad(np.array(home)[:, None], ((0, 0), (0, 5)))
        """The plan: for each joint, a polynomial in the time since the move began."""
        self.memory = np.zeros((MEMORY_STEPS, DRIVE + len(self.muscles)))
        self.memory[:, PLAN : PLAN + 2] = home
        self._mind = (self.move, self.joints, self.curve, np.zeros((2, CUES)))
        self._body = (arm, self.arm, muscles, self.memory, np.zeros((2, len(muscles), 3)))
        self.begin(task)

    def begin(self, task: Task) -> None:
        self._task, self._move_ends = task, 0

    def think(self, step: int, limb: Array, noise: Array) -> Pair:
        """Advance by one step, and return the muscles' torque."""
        if step >= self._move_ends:
            self._start(next(self._task), step)
        return _think(step, limb, noise, *self._mind, *self._body)

    def drive(self, step: int) -> Array:
        return self.memory[step % MEMORY_STEPS, DRIVE:]

    def error(self, step: int) -> Array:
        return self.memory[step % MEMORY_STEPS, ERROR : ERROR + 2]

    def _start(self, move: Move, step: int) -> None:
        began, reach, *_ = self.move[0].item()
        for j, curve in enumerate(self.curve):
            start = _along(curve, min((step - began) * STEP_S, reach))
            target = start[0] if move.target is None else move.target[j]
            curve[:] = _quintic(
                start, (target, move.passing[0][j], move.passing[1][j]), move.reach_s
            )
        self.joints["push"] = move.push_nm
        held = self.memory[(step - 1) % MEMORY_STEPS, LOAD]
        self.move[0] = (step, move.reach_s, move.pause_s, held, move.load_kg, move.relaxed)
        self._move_ends = step + round((move.reach_s + move.pause_s) / STEP_S)


def _quintic(start: Motion, end: Motion, seconds: float) -> list[float]:
    """The curve of least jerk between two states."""
    (q, v, a), t = start, seconds
    gap = end[0] - q - v * t - a * t * t / 2, (end[1] - v - a * t) * t, (end[2] - a) * t * t
    return [
        *(q, v, a / 2),
        (10 * gap[0] - 4 * gap[1] + gap[2] / 2) / t**3,
        (-15 * gap[0] + 7 * gap[1] - gap[2]) / t**4,
        (6 * gap[0] - 3 * gap[1] + gap[2] / 2) / t**5,
    ]


@kernel
def _along(curve: Array, t: float) -> Motion:
    q, v, a = 0.0, 0.0, 0.0
    for power in range(5, -1, -1):
        q, v, a = q * t + curve[power], v * t + q, a * t + 2 * v
    return q, v, a


@kernel
def _expect(weights: Array, cues: Array, cues_then: Array, felt: float) -> float:
    """Learn from the torque felt (normalised least mean squares), then predict from the plan.

    Cancelling the felt torque directly would be a late feedback loop, and would ring.
    """
    surprise, size, expected = felt, 0.1, 0.0
    for n in range(CUES):
        surprise -= weights[n] * cues_then[n]
        size += cues_then[n] ** 2
    for n in range(CUES):
        weights[n] += STEP_S / LEARNING_S * surprise * cues_then[n] / size
        expected += weights[n] * cues[n]
    return expected


@kernel
def _think(
    step: int,
    limb: Array,
    noise: Array,
    moves: Records,
    joints: Records,
    curve: Array,
    expectation: Array,
    bare_arm: Records,
    arm: Records,
    muscles: Records,
    memory: Array,
    scratch: Array,
) -> Pair:
    """Neural drive: the planned dynamics, plus late corrections, less the cuff's expected help."""
    move, now = moves[0], memory[step % MEMORY_STEPS]
    seen = memory[(step - REACTION_STEPS) % MEMORY_STEPS]
    elapsed = (step - move.began) * STEP_S
    pushing = joints[0].push != 0 or joints[1].push != 0
    if pushing or move.relaxed:  # with no aim, the plan is wherever the arm is
        for j in range(2):
            for power in range(6):
                curve[j, power] = limb[ANGLE, j] if power == 0 else 0.0
    s = (elapsed - move.reach) / move.pause if move.pause else elapsed / move.reach
    s = min(max(s, 0.0), 1.0)
    now[LOAD] = move.load_before + s**3 * (10 - 15 * s + 6 * s * s) * (move.load - move.load_before)
    now[PLAN], now[PLAN_SPEED], shoulder = _along(curve[0], min(elapsed, move.reach))
    now[PLAN + 1], now[PLAN_SPEED + 1], elbow = _along(curve[1], min(elapsed, move.reach))
    q, velocity = (now[PLAN], now[PLAN + 1]), (now[PLAN_SPEED], now[PLAN_SPEED + 1])
    two_link.grasp(bare_arm, now[LOAD], arm)
    needed = two_link.inverse_dynamics(arm, q, velocity, (shoulder, elbow))
    weight, loaded = two_link.gravity(bare_arm, q), two_link.gravity(arm, q)
    then = memory[(step - REACTION_STEPS - LEAD_STEPS) % MEMORY_STEPS]

    wanted = scratch[1, 0]
    for j in range(2):
        joint, first = joints[j], CUE + j * CUES
        if pushing or move.relaxed:
            joint.integral, wanted[j] = 0.0, joint.push
            continue
        cues = now[first : first + CUES]
        cues[0] = weight[j] / joint.usual_torque
        cues[1] = (loaded[j] - weight[j]) / joint.usual_torque
        cues[2] = (needed[j] - loaded[j]) / joint.usual_torque
        cues[3] = velocity[j]
        expected = _expect(expectation[j], cues, then[first : first + CUES], seen[CUFF + j])
        joint.integral = min(max(joint.integral + STEP_S * joint.ki * seen[ERROR + j], -10), 10)
        correction = joint.kp * seen[ERROR + j] + joint.kd * seen[ERROR_SPEED + j] + joint.integral
        wanted[j] = needed[j] + correction - expected
        wanted[j] += joint.tremor * math.sin(2 * math.pi * TREMOR_HZ * step * STEP_S)
        wanted[j] += joint.reflex * max(0.0, -limb[SPEED, j] - CATCH_RAD_S)
    anatomy.geometry(muscles, q, velocity, scratch[0])
    anatomy.recruit(muscles, scratch[0], (wanted[0], wanted[1]), now[DRIVE:])
    if move.relaxed:
        now[DRIVE:] = 0.0
    return _act(step, limb, noise, bare_arm, arm, muscles, memory, scratch)


@kernel
def _act(
    step: int,
    limb: Array,
    noise: Array,
    bare_arm: Records,
    arm: Records,
    muscles: Records,
    memory: Array,
    scratch: Array,
) -> Pair:
    q, velocity, cuff = limb[ANGLE], limb[SPEED], limb[FELT]
    now, plan = memory[step % MEMORY_STEPS], memory[(step - LEAD_STEPS) % MEMORY_STEPS]
    for j in range(2):
        now[ERROR + j] = plan[PLAN + j] - q[j]
        now[ERROR_SPEED + j] = plan[PLAN_SPEED + j] - velocity[j]
        now[CUFF + j] = cuff[j]
    rate = STEP_S / MOTOR_NOISE_S
    for m in range(len(muscles)):
        muscles[m].wobble += math.sqrt(2 * rate) * noise[m] - rate * muscles[m].wobble
        now[DRIVE + m] *= max(0.0, 1 + MOTOR_NOISE * muscles[m].wobble)
    two_link.grasp(bare_arm, plan[LOAD], arm)
    anatomy.geometry(muscles, pair(q), pair(velocity), scratch[0])
    anatomy.geometry(muscles, (plan[PLAN], plan[PLAN + 1]), (0.0, 0.0), scratch[1])
    arrived = memory[(step - CONDUCTION_STEPS) % MEMORY_STEPS, DRIVE:]
    return anatomy.contract(muscles, arrived, scratch[0], scratch[1], STEP_S)
