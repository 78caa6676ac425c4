"""What the simulated wearer sets out to do."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from controllerd.compiled import Array
from controllerd.hal.cue import PEAK_OVER_MEAN_SPEED, TARGET_RATE_HZ

HANGING = (0.0, 0.35)
LOW, HIGH = np.radians([15.0, 45.0]), np.radians([70.0, 55.0])
REACH_S, PAUSE_S = 1.3, 0.5
CYCLE_S = 4 * (REACH_S + PAUSE_S)
"""One round of pick and place."""
AMPLITUDES = np.radians([30.0, 60.0, 80.0])
UTMOST_NM = 200.0
"""Harder than anyone can push."""
STRIDE, PREVIEW = 10, 5
"""Rows of a shown path: between the points aimed at, and looked ahead to make up for delay."""

Pose = Sequence[float]
"""A value for each of the wearer's joints."""
ArmPose = Callable[[Array], Pose]
"""From a point of the rig's task space to the wearer's angles."""


@dataclass(frozen=True)
class Move:
    """A minimum-jerk reach, then a pause in which the hand takes up or puts down its load."""

    target: Pose | None
    """With none, the arm stays where it is."""
    reach_s: float
    pause_s: float = 0.0
    load_kg: float = 0.0
    push_nm: Pose = (0.0,)
    """Not zero: push this hard against whatever is there, in place of tracking."""
    relaxed: bool = False
    passing: tuple[Pose, Pose] | None = None
    """The speed and acceleration at the target, if it is only a point on the way."""


Task = Iterator[Move]


def relax() -> Task:
    return itertools.repeat(Move(None, 1.0, relaxed=True))


def push(torque: Pose) -> Task:
    return itertools.repeat(Move(None, 1.0, push_nm=torque))


def stay(load_kg: float) -> Task:
    return itertools.repeat(Move(None, 0.05, 0.4, load_kg))


def pick_and_place(load_kg: float, rng: np.random.Generator) -> Task:
    """Reach high, place the load low, place it high, reach low; and again."""
    yield Move(HANGING, 1.0)
    while True:
        for pose, load in ((HIGH, load_kg), (LOW, load_kg), (HIGH, 0.0), (LOW, 0.0)):
            shoulder, elbow = pose + np.radians(rng.uniform(-4, 4, 2))
            yield Move((shoulder, elbow), REACH_S, PAUSE_S, load)


def curls(
    home: Pose, peak_speed: float, load_kg: float, rng: np.random.Generator, way: ArrayLike = (0, 1)
) -> Task:
    """Up and down, by each of three amplitudes in a random order, times each joint's `way`."""
    yield Move(home, 0.6, 0.4, load_kg)
    while True:
        for amplitude in rng.permutation(AMPLITUDES):
            seconds = PEAK_OVER_MEAN_SPEED * amplitude * np.abs(way).max() / peak_speed
            for pose in ((home + amplitude * np.array(way)).tolist(), home):
                yield Move(pose, seconds, PAUSE_S, load_kg)


def curls_cycle_s(peak_speed: float) -> float:
    return 2 * float(np.sum(PEAK_OVER_MEAN_SPEED * AMPLITUDES / peak_speed + PAUSE_S))


def centre_out(centre: Array, pose: ArmPose, rng: np.random.Generator) -> Task:
    """10 cm out and back, a second each way, in six directions in a random order."""
    yield Move(pose(centre), 1.0)
    while True:
        for heading in rng.permutation(6) * math.pi / 3:
            yield Move(pose(centre + 0.1 * np.array([np.cos(heading), np.sin(heading)])), 1.0)
            yield Move(pose(centre), 1.0)


def contractions(*efforts: tuple[float, float]) -> Task:
    """Each is an elbow torque in N·m, 0 for rest, and its seconds."""
    moves = [Move(None, s, push_nm=(0.0, nm), relaxed=not nm) for nm, s in efforts]
    return itertools.chain([Move(None, 1.0, relaxed=True)], itertools.cycle(moves))


def maximal_pushes(elbow_only: bool, seconds: float, joints: int = 2) -> list[Move]:
    """Each joint in each direction."""
    pushes = [tuple(way * UTMOST_NM * axis) for axis in np.eye(joints) for way in (1, -1)]
    rest = Move(None, 0.5, relaxed=True)
    return [m for p in pushes[2 * elbow_only :] for m in (Move(None, seconds, push_nm=p), rest)]


def wander(
    low: Array, high: Array, pose: ArmPose, load_kg: float, rng: np.random.Generator
) -> Task:
    """Reaches all over the workspace, at varied speed."""
    while True:
        yield Move(pose(rng.uniform(low, high)), rng.uniform(0.9, 1.8), load_kg=load_kg)


def follow(targets: Array, pose: ArmPose, load_kg: float) -> Task:
    """Along a path that a protocol shows, then stay at its end."""
    last, dt = len(targets) - 1, 1 / TARGET_RATE_HZ
    for row in range(STRIDE + PREVIEW, last + STRIDE + PREVIEW, STRIDE):
        before, now, after = (np.array(pose(targets[min(row + n, last)])) for n in (-1, 0, 1))
        passing = tuple((after - before) / (2 * dt)), tuple((after - 2 * now + before) / dt**2)
        yield Move(now.tolist(), STRIDE * dt, load_kg=load_kg, passing=passing)
    yield from stay(load_kg)
