"""A robot and a limb with the same joints, tied together by cuffs."""

import math
from typing import Any

from controllerd.compiled import Array, Records, kernel
from controllerd.mechanics import rigid_bodies
from controllerd.mechanics.rigid_bodies import dot, plus, point, sweep, to_link
from controllerd.simulation.limb import ANGLE, FELT, HELD, SPEED, STEP_S
from controllerd.simulation.plants.linkage import STICTION_SPEED

STOP_DAMPING_S = 0.01
"""An end stop's damping, over its stiffness."""

MOTOR, TRANSMITTED, HAND = 4, 5, 6
"""The robot's state has a limb's rows, and then these: its motors' torques, what of that reaches
the links, and where someone's hand holds them, or NaN."""
PUSH, GIVE, GRAVITY, INERTIAL, STILL = range(5)
"""Rows of `work`. GIVE is the part of PUSH that a step's own acceleration takes back."""
ROBOT, LIMB = range(2)


@kernel
def advance(
    joints: Records,
    geometry: Array,
    bodies: Array,
    cuff: Records,
    state: Array,
    force: Array,
    frames: Array,
    work: Array,
    matrix: Array,
    command: Array,
    limb: Array,
    limb_bodies: Array,
    muscle: Array,
) -> None:
    """One step. `force` gets what the limb applies to the force sensor, in its link's frame."""
    rigid_bodies.move(geometry, state[ANGLE], state[SPEED], work[STILL], frames[ROBOT])
    is_worn = cuff[0].is_worn
    if is_worn:
        rigid_bodies.move(geometry, limb[ANGLE], limb[SPEED], work[STILL], frames[LIMB])
        _tie(joints, cuff[0], state, limb, frames, force)
    else:
        _weigh(cuff[0], state, frames[ROBOT], force)

    for j in range(len(joints)):
        joint, speed = joints[j], state[SPEED, j]
        drag = joint.viscous + joint.friction * _slip(speed)
        state[TRANSMITTED, j] = state[MOTOR, j] - drag * speed
        work[PUSH, j] = state[TRANSMITTED, j] + state[FELT, j]
        work[GIVE, j] = joint.rotor + STEP_S * (drag + is_worn * joint.cuff_damping)
        _stop(joint, joint.low, joint.high, state, j, work)
        if not math.isnan(state[HAND, j]):
            _spring(joint.stop / 20, state[HAND, j], 0.1, state, j, work)
    _step(bodies, state, frames[ROBOT], work, matrix)
    for j in range(len(joints)):
        state[TRANSMITTED, j] -= joints[j].rotor * work[PUSH, j]
        state[MOTOR, j] += STEP_S / joints[j].motor_lag * (command[j] - state[MOTOR, j])

    if is_worn:
        for j in range(len(joints)):
            joint = joints[j]
            work[PUSH, j] = muscle[j] + limb[FELT, j] - joint.tissue * limb[SPEED, j]
            work[GIVE, j] = limb[HELD, j] + STEP_S * (joint.tissue + joint.cuff_damping)
            _stop(joint, joint.limb_low, joint.limb_high, limb, j, work)
        _step(limb_bodies, limb, frames[LIMB], work, matrix)


@kernel
def _tie(
    joints: Records, cuff: Any, state: Array, limb: Array, frames: Array, force: Array
) -> None:
    """The cuffs' torques. Up to a force sensor's link, all of them pass through that sensor."""
    link = int(cuff.link)
    for j in range(link + 1, len(joints)):
        state[FELT, j] = joints[j].cuff * (limb[ANGLE, j] - state[ANGLE, j])
        state[FELT, j] += joints[j].cuff_damping * (limb[SPEED, j] - state[SPEED, j])
        limb[FELT, j] = -state[FELT, j]
    if link < 0:
        return
    on_link = (cuff.x, cuff.y, cuff.z)
    here, there = point(frames[ROBOT, link], on_link), point(frames[LIMB, link], on_link)
    pull = plus(rigid_bodies.NOTHING, plus(there, here, -1.0), cuff.stiffness)
    for j in range(link + 1):
        pull = plus(pull, sweep(frames[LIMB, j], there), cuff.damping * limb[SPEED, j])
        pull = plus(pull, sweep(frames[ROBOT, j], here), -cuff.damping * state[SPEED, j])
    for j in range(link + 1):
        state[FELT, j] = dot(sweep(frames[ROBOT, j], here), pull)
        limb[FELT, j] = -dot(sweep(frames[LIMB, j], there), pull)
    force[0], force[1], force[2] = to_link(frames[ROBOT, link], pull)


@kernel
def _weigh(cuff: Any, state: Array, frames: Array, force: Array) -> None:
    """With nobody in the rig, a weight may hang from the force sensor, or else from the tip."""
    link = int(cuff.link) if cuff.link >= 0 else len(frames) - 1
    at, pull = point(frames[link], (cuff.x, cuff.y, cuff.z)), (0.0, 0.0, -cuff.weight)
    for j in range(link + 1):
        state[FELT, j] = dot(sweep(frames[j], at), pull)
    force[0], force[1], force[2] = to_link(frames[link], pull)


@kernel
def _slip(speed: float) -> float:
    """tanh(v / v₀) / v: dry friction as a damper, which the step can then treat implicitly."""
    speed = max(abs(speed), 1e-9)
    return math.tanh(speed / STICTION_SPEED) / speed


@kernel
def _stop(joint: Any, low: float, high: float, state: Array, j: int, work: Array) -> None:
    ahead = state[ANGLE, j] + STOP_DAMPING_S * state[SPEED, j]  # a stop never pulls
    if max(state[ANGLE, j], ahead) < low:
        _spring(joint.stop, low, STOP_DAMPING_S, state, j, work)
    elif min(state[ANGLE, j], ahead) > high:
        _spring(joint.stop, high, STOP_DAMPING_S, state, j, work)


@kernel
def _spring(
    stiffness: float, rest: float, damping_s: float, state: Array, j: int, work: Array
) -> None:
    work[PUSH, j] += stiffness * (rest - state[ANGLE, j] - damping_s * state[SPEED, j])
    work[GIVE, j] += STEP_S * stiffness * (damping_s + STEP_S)


@kernel
def _step(bodies: Array, state: Array, frames: Array, work: Array, matrix: Array) -> None:
    """Forward dynamics, which leaves the acceleration in PUSH. GIVE keeps a light link stable."""
    rigid_bodies.torques(frames, bodies, work[GRAVITY], work[INERTIAL])
    rigid_bodies.mass_matrix(frames, bodies, matrix)
    for j in range(len(bodies)):
        matrix[j, j] += work[GIVE, j]
        work[PUSH, j] -= work[GRAVITY, j] + work[INERTIAL, j]
    _solve(matrix, work[PUSH])
    for j in range(len(bodies)):
        state[SPEED, j] += STEP_S * work[PUSH, j]
        state[ANGLE, j] += STEP_S * state[SPEED, j]


@kernel
def _solve(matrix: Array, values: Array) -> None:
    """Gauss and Jordan, in place. LAPACK would take longer to call, and far longer to compile."""
    for pivot in range(len(values)):
        for row in range(len(values)):
            if row != pivot:
                factor = matrix[row, pivot] / matrix[pivot, pivot]
                values[row] -= factor * values[pivot]
                for column in range(pivot, len(values)):
                    matrix[row, column] -= factor * matrix[pivot, column]
    for row in range(len(values)):
        values[row] /= matrix[row, row]
