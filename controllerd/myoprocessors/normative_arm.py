"""Twelve muscles of an average arm, about the shoulder and the elbow."""

from typing import NamedTuple

from numpy.polynomial import Polynomial

from controllerd.errors import BadInput, listed
from controllerd.myoprocessors import anatomy
from controllerd.myoprocessors.base import Problem

HEIGHT_M, MASS_KG = 1.75, 75.0
RANGES = {"shoulder": (-0.8, 2.4), "elbow": (0.0, 2.5)}
NEUTRAL = {"shoulder": 0.7, "elbow": 1.2}
"""The pose at which every fibre is given its best length."""


class ArmMuscle(NamedTuple):
    force_n: float
    fibre_m: float
    slack_m: float
    pennation_deg: float
    shoulder: float = 0.0
    elbow: tuple[float, ...] = (0.0,)
    """With `shoulder`, ∂L/∂q in m as powers of q: negative for a flexor."""

    def slope(self, joint: str) -> Polynomial:
        return Polynomial((self.shoulder,) if joint == "shoulder" else self.elbow)


_BICEPS = (-0.015, -0.026, -0.006, 0.006)
_TRICEPS = (0.023, 0.017, -0.042, 0.037, -0.014, 0.002)
# Sizes from Holzbaur (2005) and Saul (2015); slopes from Pigeon (1996), as rounded by Lotti (2020).
# Those lack the middle deltoid, latissimus and brachialis, whose slopes are our estimates.
MUSCLES = {
    "deltoid_anterior": ArmMuscle(1219, 0.0976, 0.093, 22, -0.033),
    "deltoid_middle": ArmMuscle(1104, 0.1078, 0.1095, 15, -0.01),
    "deltoid_posterior": ArmMuscle(202, 0.1367, 0.038, 18, 0.079),
    "pectoralis": ArmMuscle(444, 0.1442, 0.0028, 17, -0.051),
    "latissimus": ArmMuscle(291, 0.254, 0.120, 25, 0.04),
    "triceps_long": ArmMuscle(772, 0.134, 0.143, 12, 0.025, _TRICEPS),
    "triceps_lateral": ArmMuscle(718, 0.1138, 0.098, 9, 0, _TRICEPS),
    "triceps_medial": ArmMuscle(718, 0.1138, 0.0908, 9, 0, _TRICEPS),
    "biceps_long": ArmMuscle(525, 0.1157, 0.2723, 0, 0, _BICEPS),
    "biceps_short": ArmMuscle(317, 0.1321, 0.1923, 0, -0.029, _BICEPS),
    "brachialis": ArmMuscle(1177, 0.0858, 0.0535, 0, 0, tuple(k / 2 for k in _BICEPS)),
    "brachioradialis": ArmMuscle(276, 0.1726, 0.133, 0, 0, (-0.020, -0.010, -0.033, 0.012)),
}


def drivers(problem: Problem) -> dict[str, list[int]]:
    """The channels that drive each muscle that has any."""
    anatomy.check_map(
        problem.names, [*MUSCLES, *RANGES], [*problem.muscles, *problem.angles, *problem.torques]
    )
    named = [anatomy.muscles_in(channel) for channel in problem.muscles]
    found = {}
    for muscle in MUSCLES:
        fitting = [c for c, muscles in enumerate(named) if muscle in muscles]
        exact = [c for c in fitting if len(named[c]) == 1]
        found[muscle] = anatomy.mapped(muscle, problem.names, problem.muscles) or exact or fitting
    if "brachialis" not in problem.names:  # too deep for an electrode, it borrows a neighbour's
        found["brachialis"] = (
            found["brachialis"] or found["brachioradialis"] or found["biceps_long"]
        )
    used = {channel for channels in found.values() for channel in channels}
    if unused := [name for c, name in enumerate(problem.muscles) if c not in used]:
        raise BadInput(
            f"the built-in arm has no muscle for {listed(unused)}; assign one with --map "
            f"MUSCLE=COLUMN from: {listed(MUSCLES)}; or give an anatomy with --osim"
        )
    return {muscle: channels for muscle, channels in found.items() if channels}


def joints(problem: Problem, columns: list[str]) -> list[str]:
    """The arm's joint for each column."""
    found = []
    for column in columns:
        joint = next(
            (j for j in RANGES if column in problem.names.get(j, ())), anatomy.joint_in(column)
        )
        if joint not in RANGES or joint in found:
            raise BadInput(
                f"{column!r} is neither the one shoulder nor the one elbow of the built-in arm; "
                "assign it with --map JOINT=COLUMN, or give an anatomy with --osim"
            )
        found.append(joint)
    return found
