"""What the simulated wearer sets out to do."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from controllerd.mechanics.two_link import Pair

HANGING = (0.0, 0.35)
LOW, HIGH = np.radians([15.0, 45.0]), np.radians([70.0, 55.0])
REACH_S, PAUSE_S = 1.3, 0.5
CYCLE_S = 4 * (REACH_S + PAUSE_S)
"""One round of pick and place."""


@dataclass(frozen=True)
class Move:
    """A minimum-jerk reach, then a pause in which the hand takes up or puts down its load."""

    target: Pair
    reach_s: float
    pause_s: float = 0.0
    load_kg: float = 0.0
    push_nm: Pair = (0.0, 0.0)
    """Not zero: push this hard against whatever is there, in place of tracking."""
    relaxed: bool = False


Task = Iterator[Move]


def relax() -> Task:
    return itertools.repeat(Move(HANGING, 1.0, relaxed=True))


def pick_and_place(load_kg: float, rng: np.random.Generator) -> Task:
    """Reach high, place the load low, place it high, reach low; and again."""
    yield Move(HANGING, 1.0)
    while True:
        for pose, load in ((HIGH, load_kg), (LOW, load_kg), (HIGH, 0.0), (LOW, 0.0)):
            shoulder, elbow = pose + np.radians(rng.uniform(-4, 4, 2))
            yield Move((shoulder, elbow), REACH_S, PAUSE_S, load)


def maximal_pushes(pose: Pair) -> list[Move]:
    """Each joint in each direction, harder than anyone can."""
    pushes = ((200.0, 0.0), (-200.0, 0.0), (0.0, 200.0), (0.0, -200.0))
    rest = Move(pose, 0.5, relaxed=True)
    return [move for push in pushes for move in (Move(pose, 1.5, push_nm=push), rest)]


def wander(rng: np.random.Generator) -> Task:
    """Reaches all over the workspace, at varied speed."""
    while True:
        shoulder, elbow = np.radians(rng.uniform([0, 25], [85, 105]))
        yield Move((shoulder, elbow), rng.uniform(0.9, 1.8))
