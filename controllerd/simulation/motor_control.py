"""How a simulated person moves any limb: they plan a reach, and correct what they see and feel."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from controllerd.compiled import Array, Records, allocating_kernel, kernel, records
from controllerd.simulation.electrodes import Sites
from controllerd.simulation.limb import ANGLE, FELT, SPEED, STEP_S
from controllerd.simulation.tasks import Move, Task

CONDUCTION_STEPS = 60
"""From EMG to the start of activation: 30 ms. Activation's own lag adds about 25 ms."""
LEAD_STEPS = 110
"""The plan runs ahead of the limb by that electromechanical delay."""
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

PLAN, PLAN_SPEED, PLAN_ACCELERATION, ERROR, ERROR_SPEED, CUFF, LOAD, CUE = range(8)
"""The rows of one step's memory, each with a value for each joint."""
NEEDED, BARE_WEIGHT, WEIGHT, WANTED = range(4)
"""Rows of `torques`: the plan's dynamics, its gravity without and with the load, and the aim."""

Motion = tuple[float, float, float]
"""An angle, its speed and its acceleration."""


class Person(ABC):
    """A subclass brings the body. `joints` has each one's `kp`, `kd`, `ki` and `usual_torque`."""

    arm: Any
    """The limb with its load, as the plant takes it."""
    sites: Sites
    acting: Array
    """For each muscle, whether it crosses a joint that is free."""

    def __init__(self, muscles: Records, home: Sequence[float], task: Task, **joints: Any) -> None:
        count = len(home)
        self.muscles = muscles
        unused = dict.fromkeys(("push", "tremor", "reflex", "integral"), 0.0)
        self.joints = records(count, **{"flexion": 1.0} | joints, **unused)
        self.move = records(1, began=0, reach=1, pause=0, load_before=0, load=0, relaxed=0)
        self.curve = np.pad(np.array(home)[:, None], ((0, 0), (0, 5)))
        """The plan: for each joint, a polynomial in the time since the move began."""
        self.memory = np.zeros((MEMORY_STEPS, CUE + CUES, count))
        self.memory[:, PLAN] = home
        self.drives = np.zeros((MEMORY_STEPS, len(muscles)))
        expectation, torques = np.zeros((count, CUES)), np.zeros((4, count))
        self._mind = (self.move, self.joints, self.curve, expectation, self.memory, torques)
        self.begin(task)

    def begin(self, task: Task) -> None:
        self._task, self._move_ends = task, 0

    def think(self, step: int, limb: Array, noise: Array) -> Any:
        """Advance by one step, and return the muscles' torque at each joint."""
        if step >= self._move_ends:
            self._start(next(self._task), step)
        return self._think(step, limb, noise)

    def drive(self, step: int) -> Array:
        return self.drives[step % MEMORY_STEPS]

    def error(self, step: int) -> Array:
        return self.memory[step % MEMORY_STEPS, ERROR]

    @abstractmethod
    def _think(self, step: int, limb: Array, noise: Array) -> Any:
        """`plan`, the body's dynamics, `intend`, recruitment, `perceive`, and contraction."""

    def _start(self, move: Move, step: int) -> None:
        began, reach, *_ = self.move[0].item()
        for j, curve in enumerate(self.curve):
            start = _along(curve, min((step - began) * STEP_S, reach))
            target = start[0] if move.target is None else move.target[j]
            speed, acceleration = (each[j] for each in move.passing) if move.passing else (0.0, 0.0)
            curve[:] = _quintic(start, (target, speed, acceleration), move.reach_s)
        self.joints["push"] = move.push_nm
        held = self.memory[(step - 1) % MEMORY_STEPS, LOAD, 0]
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
def _has_aim(move: Any, joints: Records) -> bool:
    for joint in joints:
        if joint.push != 0:
            return False
    return not move.relaxed


@kernel
def plan(step: int, limb: Array, move: Any, joints: Records, curve: Array, now: Array) -> None:
    """Fill the plan and the load in this step's memory."""
    elapsed = (step - move.began) * STEP_S
    if not _has_aim(move, joints):  # the plan is then wherever the limb is
        for j in range(len(joints)):
            for power in range(6):
                curve[j, power] = limb[ANGLE, j] if power == 0 else 0.0
    s = (elapsed - move.reach) / move.pause if move.pause else elapsed / move.reach
    s = min(max(s, 0.0), 1.0)
    taken_up = s**3 * (10 - 15 * s + 6 * s * s)
    now[LOAD, 0] = move.load_before + taken_up * (move.load - move.load_before)
    for j in range(len(joints)):
        motion = _along(curve[j], min(elapsed, move.reach))
        now[PLAN, j], now[PLAN_SPEED, j], now[PLAN_ACCELERATION, j] = motion


@kernel
def intend(
    step: int,
    limb: Array,
    move: Any,
    joints: Records,
    expectation: Array,
    memory: Array,
    torques: Array,
) -> None:
    """The wanted torque: the plan's dynamics and late corrections, less the expected help."""
    now, seen = memory[step % MEMORY_STEPS], memory[(step - REACTION_STEPS) % MEMORY_STEPS]
    then = memory[(step - REACTION_STEPS - LEAD_STEPS) % MEMORY_STEPS]
    has_aim = _has_aim(move, joints)
    for j in range(len(joints)):
        joint = joints[j]
        if not has_aim:
            joint.integral, torques[WANTED, j] = 0.0, joint.push
            continue
        needed, bare, loaded = torques[NEEDED, j], torques[BARE_WEIGHT, j], torques[WEIGHT, j]
        now[CUE, j] = bare / joint.usual_torque
        now[CUE + 1, j] = (loaded - bare) / joint.usual_torque
        now[CUE + 2, j] = (needed - loaded) / joint.usual_torque
        now[CUE + 3, j] = now[PLAN_SPEED, j]
        expected = _expect(expectation[j], now[CUE:, j], then[CUE:, j], seen[CUFF, j])
        joint.integral = min(max(joint.integral + STEP_S * joint.ki * seen[ERROR, j], -10), 10)
        correction = joint.kp * seen[ERROR, j] + joint.kd * seen[ERROR_SPEED, j] + joint.integral
        wanted = needed + correction - expected
        wanted += joint.tremor * math.sin(2 * math.pi * TREMOR_HZ * step * STEP_S)
        stretching = max(0.0, -joint.flexion * limb[SPEED, j] - CATCH_RAD_S)
        torques[WANTED, j] = wanted + joint.flexion * joint.reflex * stretching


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


@allocating_kernel
def perceive(
    step: int, limb: Array, noise: Array, move: Any, muscles: Records, memory: Array, drives: Array
) -> tuple[Array, Array]:
    """Note the errors and add motor noise. Returns the plan and the drive that take effect now."""
    now, due = memory[step % MEMORY_STEPS], memory[(step - LEAD_STEPS) % MEMORY_STEPS]
    for j in range(limb.shape[1]):
        now[ERROR, j] = due[PLAN, j] - limb[ANGLE, j]
        now[ERROR_SPEED, j] = due[PLAN_SPEED, j] - limb[SPEED, j]
        now[CUFF, j] = limb[FELT, j]
    rate, drive = STEP_S / MOTOR_NOISE_S, drives[step % MEMORY_STEPS]
    for m in range(len(muscles)):
        muscles[m].wobble += math.sqrt(2 * rate) * noise[m] - rate * muscles[m].wobble
        drive[m] *= 0.0 if move.relaxed else max(0.0, 1 + MOTOR_NOISE * muscles[m].wobble)
    return due, drives[(step - CONDUCTION_STEPS) % MEMORY_STEPS]
