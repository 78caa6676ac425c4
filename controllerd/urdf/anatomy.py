"""Guesses what each joint of a URDF does to the limb, which way, and how far it may go.

A URDF says none of this. Its limits count for most, then its shape, then convention.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from controllerd.compiled import Array
from controllerd.errors import BadInput
from controllerd.mechanics import body
from controllerd.urdf import segments
from controllerd.urdf.robot import Joint
from controllerd.urdf.segments import DOWN, FORWARD, PARALLEL, across, unit

ABDUCTION_DEG = {"shoulder": (-10, 80), "hip": (-10, 30)}
SIDEWAYS_DEG, ROTATION_DEG = (-15, 15), (-30, 30)
ANY_ANGLE_DEG = (-360.0, 360.0)
FITS = 0.7
"""A guess stands if the URDF's limits leave it this share of the room that the best one has."""
LEAST_RANGE_DEG, CLEARLY_BENT_DEG = 15, (30, 150)
HINGES = ("knee", "elbow")


@dataclass(frozen=True)
class Anatomy:
    name: str
    """In the profile."""
    motion: str
    """Flexion, abduction or rotation."""
    way: int
    """The sign of the URDF's angle in that motion."""
    neutral_deg: float
    """The URDF's angle in the anatomical position."""
    range_deg: tuple[int, int]
    reason: str
    """For `way`."""


def anatomy_of(joints: Sequence[Joint]) -> list[Anatomy]:
    motions = [_motion(joints, joint) for joint in joints]
    flexing = [joint for joint, motion in zip(joints, motions, strict=True) if motion == "flexion"]
    flexing.sort(key=lambda joint: joint.body_joint not in HINGES)
    found: list[Anatomy] = []
    for joint, motion in zip(joints, motions, strict=True):
        is_alone = sum(each.body_joint == joint.body_joint for each in joints) == 1
        name = joint.body_joint + ("" if is_alone or motion == "flexion" else f"_{motion}")
        if name in (each.name for each in found):
            name += f"_{len(found) + 1}"
        human = _human_range(joint, motion)
        if motion == "flexion":
            way, reason = next(_flexion_clues(joints, joint, flexing))
        else:
            way, reason = _own_clue(joints, joint, human) or (1, "nothing shows it")
            if reason == "nothing shows it" and motion == "abduction":
                human = SIDEWAYS_DEG  # inward is where the trunk or the other leg is
        neutral, fitting_way = _fitted(joints, joint, human, way)
        low, high = _within_limits(joint, human, neutral, fitting_way)
        if high - low < LEAST_RANGE_DEG:
            raise BadInput(
                f"joint {joint.name!r} has under {LEAST_RANGE_DEG} degrees of range; "
                "mend its <limit>, which is in radians, or leave it out"
            )
        found.append(Anatomy(name, motion, fitting_way, neutral, (low, high), reason))
    return found


def _motion(joints: Sequence[Joint], joint: Joint) -> str:
    """At each place one joint at most is for flexion: that most nearly parallel to the hinge."""
    if segments.twists(joints, joint):
        return "rotation"
    bending = [each for each in joints if not segments.twists(joints, each)]
    hinge = next((each.axis for each in bending if each.body_joint in HINGES), None)
    sideways = np.cross(FORWARD, DOWN) if hinge is None else hinge
    here = [each for each in bending if each.body_joint == joint.body_joint]
    best = max(here, key=lambda each: round(abs(float(each.axis @ sideways)), 3))
    return "flexion" if joint is best else "abduction"


def _human_range(joint: Joint, motion: str) -> tuple[float, float]:
    if motion == "flexion":
        return body.JOINTS[joint.body_joint].range_deg
    if motion == "abduction":
        return ABDUCTION_DEG.get(joint.body_joint, SIDEWAYS_DEG)
    return SIDEWAYS_DEG if joint.body_joint == "ankle" else ROTATION_DEG


def _flexion_clues(
    joints: Sequence[Joint], joint: Joint, flexing: Sequence[Joint]
) -> Iterator[tuple[int, str]]:
    """The strongest first. The last always holds."""
    axis = _forward_axis(joint)
    for other in [joint, *flexing]:
        clue = _own_clue(joints, other, _human_range(other, "flexion"))
        alike = axis @ _forward_axis(other)
        if clue and other is joint:
            yield clue
        elif clue and abs(alike) > PARALLEL:
            yield _sign(clue[0] * alike), f"to agree with the {other.body_joint}"

    def moving(start: Array, toward: Array, reason: str) -> Iterator[tuple[int, str]]:
        """Flexion of any joint but a knee takes `start` that way."""
        if abs(alike := axis @ np.cross(start, toward)) > PARALLEL:
            yield _sign(alike), reason

    first = segments.outer(joints, joints[0])
    if joints[-1].body_joint == "ankle":
        shank = segments.inner(joints, joints[-1])
        shank = DOWN if shank is None else shank
        toes = across(segments.outer(joints, joints[-1]), shank)
        if np.linalg.norm(toes) > 0.25:
            yield from moving(shank, unit(toes), "from where the toes point")
    yield from moving(first, -DOWN, "taking the wearer to face up or forward")
    yield from moving(first, FORWARD, "taking x to point forward")
    lead = _forward_axis(flexing[0])
    yield _sign(axis @ lead), "nothing shows it"


def _forward_axis(joint: Joint) -> Array:
    """A knee flexes backward, and all the others forward."""
    return -joint.axis if joint.body_joint == "knee" else joint.axis


def _own_clue(
    joints: Sequence[Joint], joint: Joint, human: tuple[float, float]
) -> tuple[int, str] | None:
    bend = _bend_deg(joints, joint)
    is_bent = CLEARLY_BENT_DEG[0] <= abs(bend) <= CLEARLY_BENT_DEG[1]
    ways = [_fitted(joints, joint, human, way)[1] for way in (1, -1)]
    if ways[0] == ways[1]:
        return ways[0], "from the URDF's limits"
    return (_sign(bend), "since it is bent that way at zero") if is_bent else None


def _fitted(
    joints: Sequence[Joint], joint: Joint, human: tuple[float, float], way: int
) -> tuple[float, int]:
    """The neutral angle and the way that fit the URDF's limits, `way` if it can."""

    def room(guess: tuple[float, int]) -> int:
        low, high = _within_limits(joint, human, *guess)
        return high - low

    straight = 0.0 - _bend_deg(joints, joint)
    neutrals = [straight, *[-straight] * (abs(straight) == 180), 0.0]
    guesses = [(neutral, each) for each in (way, -way) for neutral in neutrals]
    if joint.range_deg and max(map(room, guesses)) < LEAST_RANGE_DEG:  # zero is far outside them
        low, high = joint.range_deg
        guesses = [(round(low - human[0] if way > 0 else high + human[0]), way)]
    best = max(map(room, guesses))
    return next(guess for guess in guesses if room(guess) >= min(best, FITS * best))


def _bend_deg(joints: Sequence[Joint], joint: Joint) -> float:
    """A model may hold its arm out sideways at zero, but no other segment."""
    may_be_bent = joint.body_joint == "shoulder" or _motion(joints, joint) == "flexion"
    return segments.bend_deg(joints, joint) if may_be_bent else 0.0


def _within_limits(
    joint: Joint, human: tuple[float, float], neutral: float, way: int
) -> tuple[int, int]:
    """In whole degrees, rounded inward."""
    ends = sorted(neutral + way * end for end in human)
    low, high = np.clip(joint.range_deg or ANY_ANGLE_DEG, *ANY_ANGLE_DEG)
    return math.ceil(max(ends[0], low)), math.floor(min(ends[1], high))


def _sign(value: float | Array) -> int:
    return -1 if value < 0 else 1
