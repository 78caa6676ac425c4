"""The simulated person: plans a reach, drives muscles, and corrects what they see and feel."""

import math

import numpy as np

from controllerd.compiled import Array, Records, kernel, records
from controllerd.mechanics import two_link
from controllerd.mechanics.anthropometry import arm_links
from controllerd.mechanics.two_link import Pair, pair
from controllerd.simulation import muscles as anatomy
from controllerd.simulation.tasks import HANGING, Move, Task

STEP_S = 0.0005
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

# Columns of the memory. The first five are pairs.
PLAN, PLAN_SPEED, ERROR, ERROR_SPEED, CUFF, LOAD, CUE = 0, 2, 4, 6, 8, 10, 11
DRIVE = CUE + 2 * CUES


class Wearer:
    def __init__(
        self, height_m: float, mass_kg: float, task: Task, rng: np.random.Generator
    ) -> None:
        self.bare_arm = arm_links(height_m, mass_kg * rng.uniform(0.92, 1.08))
        self.arm = self.bare_arm.copy()
        self.muscles = anatomy.make_muscles(rng)
        self.joints = records(
            2,
            kp=[5.0, 2.5],
            kd=[1.5, 0.6],
            ki=[5.0, 2.5],
            start=HANGING,
            target=HANGING,
            push=0.0,
            integral=0.0,
            usual_torque=[8.0, 4.0],
        )
        self.move = records(1, began=0, reach=1, pause=0, load_before=0, load=0, relaxed=0)
        self.memory = np.zeros((MEMORY_STEPS, DRIVE + len(self.muscles)))
        self.memory[:, PLAN : PLAN + 2] = HANGING
        self.expectation = np.zeros((2, CUES))
        self.scratch = np.zeros((2, len(self.muscles), 3))
        self.begin(task)

    def begin(self, task: Task) -> None:
        self._task, self._move_ends = task, 0

    def think(self, step: int, q: Array, velocity: Array, cuff: Array, noise: Array) -> Pair:
        """Advance by one step, and return the muscles' torque."""
        if step >= self._move_ends:
            self._start(next(self._task), step)
        body = (self.bare_arm, self.arm, self.muscles, self.memory, self.scratch)
        _plan(step, self.move, self.joints, self.expectation, *body)
        return _act(step, q, velocity, cuff, noise, *body)

    def drive(self, step: int) -> Array:
        return self.memory[step % MEMORY_STEPS, DRIVE:]

    def error(self, step: int) -> Array:
        return self.memory[step % MEMORY_STEPS, ERROR : ERROR + 2]

    def _start(self, move: Move, step: int) -> None:
        last = self.memory[(step - 1) % MEMORY_STEPS]
        self.joints["start"] = last[PLAN : PLAN + 2]
        self.joints["target"], self.joints["push"] = move.target, move.push_nm
        self.move[0] = (step, move.reach_s, move.pause_s, last[LOAD], move.load_kg, move.relaxed)
        self._move_ends = step + round((move.reach_s + move.pause_s) / STEP_S)


@kernel
def _minimum_jerk(elapsed: float, duration: float) -> tuple[float, float, float]:
    """Progress from 0 to 1, and its first two derivatives."""
    if not 0 < elapsed < duration:
        return (0.0 if elapsed <= 0 else 1.0), 0.0, 0.0
    s = elapsed / duration
    return (
        s**3 * (10 - 15 * s + 6 * s * s),
        30 * (s * (1 - s)) ** 2 / duration,
        60 * s * (1 - s) * (1 - 2 * s) / duration**2,
    )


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
def _plan(
    step: int,
    moves: Records,
    joints: Records,
    expectation: Array,
    bare_arm: Records,
    arm: Records,
    muscles: Records,
    memory: Array,
    scratch: Array,
) -> None:
    """Neural drive: the planned dynamics, plus late corrections, less the cuff's expected help."""
    move, now = moves[0], memory[step % MEMORY_STEPS]
    seen = memory[(step - REACTION_STEPS) % MEMORY_STEPS]
    elapsed = (step - move.began) * STEP_S
    progress, speed, acceleration = _minimum_jerk(elapsed, move.reach)
    grasped = _minimum_jerk(elapsed - move.reach, move.pause)[0]
    now[LOAD] = move.load_before + grasped * (move.load - move.load_before)
    way = (joints[0].target - joints[0].start, joints[1].target - joints[1].start)
    for j in range(2):
        now[PLAN + j], now[PLAN_SPEED + j] = joints[j].start + progress * way[j], speed * way[j]
    q, velocity = (now[PLAN], now[PLAN + 1]), (now[PLAN_SPEED], now[PLAN_SPEED + 1])
    two_link.grasp(bare_arm, now[LOAD], arm)
    planned = (acceleration * way[0], acceleration * way[1])
    needed = two_link.inverse_dynamics(arm, q, velocity, planned)
    weight, loaded = two_link.gravity(bare_arm, q), two_link.gravity(arm, q)
    then = memory[(step - REACTION_STEPS - LEAD_STEPS) % MEMORY_STEPS]

    wanted, pushing = scratch[1, 0], joints[0].push != 0 or joints[1].push != 0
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
    anatomy.geometry(muscles, q, velocity, scratch[0])
    anatomy.recruit(muscles, scratch[0], (wanted[0], wanted[1]), now[DRIVE:])
    if move.relaxed:
        now[DRIVE:] = 0.0


@kernel
def _act(
    step: int,
    q: Array,
    velocity: Array,
    cuff: Array,
    noise: Array,
    bare_arm: Records,
    arm: Records,
    muscles: Records,
    memory: Array,
    scratch: Array,
) -> Pair:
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
