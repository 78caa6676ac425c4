"""A joint's first motion: short pulses each way, which grow until it moves by about a degree."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from controllerd.commissioning.bench import STILL_SPEED, Log, SurpriseError
from controllerd.commissioning.servo import Servo
from controllerd.compiled import Array
from controllerd.mechanics.chain import Chain

PULSE_S, LONGEST_PULSE_S, PAUSE_S, SETTLING_S = 0.05, 0.2, 0.1, 0.4
FIRST_SHARE, GROWTH = 0.004, 1.3
ENOUGH_SPEED, ENOUGH_TRAVEL, LEAST_TRAVEL = np.radians([20.0, 1.0, 0.2])
WORST_ERROR = 3.3
"""How many times heavier or stiffer than its profile a robot may be."""
MAX_DELAY_S = 0.06


class Nudge(NamedTuple):
    polarity: float
    """−1 if the motor and the encoder disagree."""
    free_way: float
    """The way in which the encoder moved."""
    torque: float
    inertia: float
    delay_s: float
    """Both are rough, and only for the servo."""


def nudge(servo: Servo, joint: int, chain: Chain) -> Nudge:
    """The joints that are engaged hold their places meanwhile."""
    bench, name = servo.bench, servo.bench.rig.joints[joint]
    pulses = list(_pulses(servo, joint, chain))
    for torque, seconds in pulses:
        for way in (1.0, -1.0):
            log = _pulse(servo, servo.rest, joint, way * torque, seconds)
            travel = log["angle"][:, joint] - log["angle"][0, joint]
            fastest = np.abs(log["velocity"][:, joint]).max() / servo.pace
            is_clear = fastest > ENOUGH_SPEED or np.abs(travel).max() > ENOUGH_TRAVEL
            is_last = (torque, seconds) == pulses[-1]
            if (is_clear or is_last) and np.abs(travel).max() > LEAST_TRAVEL:
                free_way = float(np.sign(travel[np.abs(travel).argmax()]))
                if response := _response(log, joint, way, free_way):
                    return Nudge(way * free_way, free_way, torque, *response)
    raise SurpriseError(
        f"{name} does not move under pulses of {torque:.2g} N·m; check its brake, its drive and "
        f"{bench.encoders[joint]}. If it is far heavier or stiffer than [robot] says, raise "
        "mass_kg, rotor_inertia_kg_m2 or friction_nm"
    )


def check_encoder(servo: Servo, joint: int, torque: float) -> None:
    """Pulse a joint away from what blocked it. An encoder that has frozen looks like a hard stop."""
    name = servo.bench.encoders[joint]
    for times in (1.0, 1.5, 2.0, 2.5, 3.0):
        if np.ptp(_pulse(servo, servo.bench.angle.copy(), joint, times * torque, PULSE_S)[name]):
            return
    raise SurpriseError(f"{name} has frozen, or its joint is jammed; check both", blinds=True)


def _pulses(servo: Servo, joint: int, chain: Chain) -> Iterator[tuple[float, float]]:
    """Their torques and lengths. The profile bounds them, as a dead encoder hides any motion."""
    low, high = np.array(servo.bench.rig.ranges_rad).T
    hanging, _ = chain.lowest_and_farthest(low, high)
    weight = max(abs(chain.inverse_dynamics(pose)[joint]) for pose in (hanging, servo.rest))
    most, drive = servo.most[joint], chain.drives[joint]
    inertia = chain.mass_matrix(hanging)[joint, joint] + drive["rotor"]
    plausible = WORST_ERROR * (weight + max(drive["friction"], 0.02 * most)) + inertia / PULSE_S

    torque, seconds = FIRST_SHARE * most, PULSE_S
    while torque < min(most, plausible):
        yield torque, seconds
        torque *= GROWTH
    yield min(most, plausible), seconds
    while plausible > most and seconds < LONGEST_PULSE_S:
        seconds *= GROWTH
        yield most, seconds


def _pulse(servo: Servo, pose: Array, joint: int, torque: float, seconds: float) -> Log:
    bench, extra = servo.bench, np.zeros(len(servo.rest))
    moved_at = -math.inf
    for _ in bench.during(SETTLING_S):  # a link that the last pulse lifted must have landed
        if abs(bench.velocity[joint]) > STILL_SPEED:
            moved_at = bench.now
        if bench.now - moved_at > PULSE_S:
            break
        servo.step(servo.towards(pose, ENOUGH_SPEED))
    start = bench.angle[joint]
    rise_s = abs(torque) / bench.profile.actuators[bench.rig.joints[joint]].bounds.slew_per_s
    bench.start_log()
    extra[joint] = torque
    for _ in bench.during(seconds + rise_s / 2):
        servo.step(servo.towards(pose, ENOUGH_SPEED), extra)
        is_fast = abs(bench.velocity[joint]) > servo.pace * ENOUGH_SPEED
        if is_fast or abs(bench.angle[joint] - start) > ENOUGH_TRAVEL:
            break
    for _ in bench.during(PAUSE_S + rise_s):
        servo.step(servo.towards(pose, ENOUGH_SPEED))
    return bench.end_log()


def _response(log: Log, joint: int, way: float, free_way: float) -> tuple[float, float] | None:
    """The inertia and the delay in I q̈ + b q̇ + c = τ(t − delay), if the motion follows that.

    It is fitted twice integrated, and only while the joint slides, so that c is constant.
    """
    period = log.period_s
    travel = free_way * log[f"encoder.{log.signals.members('angle')[joint]}"][:, 0]
    travel -= travel[0]
    torque = way * log["command"][:, joint]
    sliding = slice(
        (travel > 0.02 * travel.max()).argmax(), (travel > 0.98 * travel.max()).argmax()
    )
    time = np.arange(len(travel))[sliding] * period
    if len(time) < 3:
        return None
    pushed = np.cumsum(np.cumsum(torque)) * period**2
    ones = np.ones(len(time))
    # Every unknown is positive in a least-squares fit of this kind, so some come with both signs.
    others = [-np.cumsum(travel)[sliding] * period, -(time**2), time**2, time, -time, ones, -ones]
    fits = []
    for late in range(round(MAX_DELAY_S / period)):
        delayed = np.pad(pushed, (late, 0))[sliding]
        columns = np.column_stack([delayed, *others])
        scale = np.linalg.norm(columns, axis=0) + 1e-30
        found, misfit = nnls(columns / scale, travel[sliding], maxiter=1000)
        if found[0] > 0:
            fits.append((misfit, scale[0] / found[0], late * period))
    if not fits:
        return None
    misfit, inertia, delay_s = min(fits)
    return (inertia, delay_s) if misfit < 0.1 * travel.max() * math.sqrt(len(time)) else None
