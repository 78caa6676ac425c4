"""Holds a joint, by a constant torque, just where it would sink without one."""

import math
from typing import NamedTuple

import numpy as np

from controllerd.commissioning.bench import Log
from controllerd.commissioning.nudge import Nudge
from controllerd.commissioning.servo import Servo
from controllerd.compiled import Array

FIRST_STEP, STEP, FARTHEST, LEAST_FALL, ARRIVED = np.radians([2.0, 4.0, 45.0, 1.0, 0.3])
"""A link that drops by the first step onto an end stop, or swings back by a later one, is slow."""
SPEED = math.radians(15)
SMALL_SHARE = 0.7
"""Of the motor's continuous torque."""
FALL_S, SETTLE_S, LEVEL_S = 0.8, 0.4, 0.1
LITTLE, MUCH = 0.25, 0.5
"""Shares of a fall."""
CLEAR = 10
"""A torque sensor shows the fall if it changes by this many times its noise."""


class Fall(NamedTuple):
    """For the encoder, and for the joint's torque sensor if that shows it too."""

    channels: list[str]
    held: Array
    change: Array
    """When the outputs were turned off."""
    begun_s: Array
    """How long a `LITTLE` of that took."""


def deflect(servo: Servo, joint: int, nudge: Nudge, hold_s: float) -> Fall | None:
    """Returns with the torque on, once the joint has stayed up under it for `hold_s`.

    Friction may hold a joint for some way, so it goes out in steps, with a rehearsal at each.
    """
    bench = servo.bench
    (low, high), rest = bench.rig.ranges_rad[joint], servo.rest[joint]
    roomier = 1.0 if rest < (low + high) / 2 else -1.0
    for way in (roomier, -roomier):
        step = FIRST_STEP
        while way * (bench.angle[joint] - rest) + step < min(FARTHEST, (high - low) / 2):
            goal = bench.angle[joint] + way * step
            if not _raise_to(servo, joint, goal, nudge):
                break
            if fall := _rehearse(servo, joint):
                return _hold_again(servo, joint, goal, nudge, fall, hold_s)
            step = STEP
        servo.let_go()
    return None


def _raise_to(servo: Servo, joint: int, goal: float, nudge: Nudge) -> bool:
    """False if it is blocked, or too heavy."""
    bench, pose = servo.bench, servo.rest.copy()
    pose[joint], arrived = goal, math.inf
    most = min(SMALL_SHARE * servo.most[joint], 3 * nudge.torque + 0.3 * servo.most[joint])
    for so_far in bench.during(8 / servo.pace):
        servo.step(servo.towards(pose, SPEED))
        if abs(servo.torque[joint]) > most:
            return False
        if abs(goal - bench.angle[joint]) < ARRIVED:
            arrived = min(arrived, so_far)
        if so_far > arrived + SETTLE_S:
            return True
    return False


def _rehearse(servo: Servo, joint: int) -> Fall | None:
    """Turn the outputs off, and see what the sensors make of that."""
    bench, name = servo.bench, servo.bench.rig.joints[joint]
    channels = [c for c in (f"encoder.{name}", f"torque.{name}") if c in bench.signals]
    held = _level(servo)[channels]
    servo.halt(joint, 0.0)
    bench.start_log()
    bench.idle(FALL_S)
    log = bench.end_log()

    moved = log[channels] - held.mean(axis=0)
    change = moved[-bench.rig.ticks(LEVEL_S) :].mean(axis=0)
    shows = np.abs(change) > CLEAR * held.std(axis=0) + 1e-9
    shows[0] = abs(change[0]) > LEAST_FALL
    if not shows[0]:
        return None
    begun_s = (np.abs(moved) > LITTLE * np.abs(change)).argmax(axis=0) * log.period_s
    showing = [channel for channel, it_does in zip(channels, shows, strict=True) if it_does]
    return Fall(showing, held.mean(axis=0)[shows], change[shows], begun_s[shows])


def _hold_again(
    servo: Servo, joint: int, goal: float, nudge: Nudge, fall: Fall, hold_s: float
) -> Fall | None:
    """A joint that sinks under its torque would pass for one that has lost it."""
    bench = servo.bench
    if not _raise_to(servo, joint, goal, nudge):
        return None
    start = bench.angle[joint]
    for _ in bench.during(hold_s):
        bench.cycle(servo.polarity * servo.holding)
        has_sunk = (bench.angle[joint] - start) / fall.change[0] > LITTLE
        if has_sunk or abs(bench.angle[joint] - start) > FIRST_STEP:
            return None
    return fall._replace(held=_level(servo)[fall.channels].mean(axis=0))


def _level(servo: Servo) -> Log:
    """The readings under a constant torque, which is what a killed daemon leaves behind."""
    bench = servo.bench
    bench.start_log()
    for _ in bench.during(LEVEL_S):
        bench.cycle(servo.polarity * servo.holding)
    return bench.end_log()
