"""A joint's first motion: short pulses each way, which grow until it moves by about a degree."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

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
BAD_FIT, TRIES = 0.1, 3


class Nudge(NamedTuple):
    misfit: float
    """As a share of the travel."""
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
    seen: list[Nudge] = []
    while pulses and len(seen) < TRIES:
        (torque, seconds), count = pulses[0], len(seen)
        logs = [_pulse(servo, servo.rest, joint, way * torque, seconds) for way in (1, -1)]
        travels = [np.abs(log["angle"] - log["angle"][0])[:, joint].max() for log in logs]
        fastest = max(np.abs(log["velocity"][:, joint]).max() for log in logs) / servo.pace
        if fastest > ENOUGH_SPEED or max(travels) > ENOUGH_TRAVEL or len(pulses) == 1:
            for way, log, travel in zip((1, -1), logs, travels, strict=True):
                if travel > max(LEAST_TRAVEL, 0.6 * max(travels)):  # not the give of an end stop
                    seen += _responses(log, joint, way * torque)
        if len(seen) == count:
            del pulses[0]
    if not seen:
        raise SurpriseError(
            f"{name} does not move under pulses of {torque:.2g} N·m; check its brake, its drive "
            f"and {bench.encoders[joint]}. If it is far heavier or stiffer than [robot] says, "
            "raise mass_kg, rotor_inertia_kg_m2 or friction_nm"
        )
    if len({found.polarity for found in seen}) > 1:
        raise SurpriseError(
            f"{name} moves whichever way it is pushed; see that nobody is in the rig"
        )
    # A link that bumps into its stop seems lighter than it is.
    return max(seen, key=lambda found: found.inertia)


def check_encoder(servo: Servo, joint: int, torque: float) -> None:
    """Pulse a joint away from what blocked it, as a frozen encoder looks like a hard stop."""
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


def _responses(log: Log, joint: int, torque: float) -> list[Nudge]:
    """The best fit of I q̈ + c = τ(t − delay), or none if the motion does not follow that.

    It is fitted twice integrated, and only while the joint slides, so that c is constant.
    """
    period, name = log.period_s, log.signals.members("angle")[joint]
    travel = log[f"encoder.{name}"][:, 0] - log[f"encoder.{name}"][0, 0]
    free_way = float(np.sign(travel[np.abs(travel).argmax()]))
    share = travel / (free_way * np.abs(travel).max())
    sliding = slice((share > 0.02).argmax(), (share > 0.98).argmax())
    time = np.arange(len(travel))[sliding] * period
    pushed = np.cumsum(np.cumsum(log["command"][:, joint])) * period**2
    polarity, fits = free_way * float(np.sign(torque)), []
    for late in range(round(MAX_DELAY_S / period) if len(time) > 4 else 0):
        columns = np.column_stack([np.pad(pushed, (late, 0))[sliding], np.vander(time, 3)])
        found = np.linalg.lstsq(columns, travel[sliding], rcond=None)[0]
        misfit = np.std(columns @ found - travel[sliding]) / np.abs(travel).max()
        if polarity * found[0] > 0 and misfit < BAD_FIT:
            inertia = polarity / found[0]
            fits.append(Nudge(misfit, polarity, free_way, abs(torque), inertia, late * period))
    return sorted(fits)[:1]
