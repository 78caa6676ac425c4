"""Gains that follow the pose: 1, each angle and each speed, saturating near the fitted range."""

import itertools
import math
from typing import Any

import numpy as np

from controllerd import settings
from controllerd.compiled import Array, Records, kernel, records
from controllerd.dsp.filters import lag
from controllerd.myoprocessors import anatomy
from controllerd.myoprocessors.base import Problem
from controllerd.myoprocessors.linear import shaped
from controllerd.settings import Positive

SPEED_LAG_S = 0.02
REACH = 1.2
"""Of the fitted half-range of an angle; past that, it counts as being there."""
LEAST_ANGLE_RAD, LEAST_SPEED_RAD_S = 0.1, 0.3
"""Floors for the scales, so that a joint that was held still is not fitted on its noise."""
MAX_CORNER_ANGLES = 6


class Scales(settings.Settings):
    centres_rad: list[float]
    half_ranges_rad: list[Positive]
    speeds_rad_s: list[Positive]

    def joints(self, count: int) -> Records:
        """The state of `follow_pose`."""
        centre, half, speed = (
            shaped(name, getattr(self, name), count) for name in Scales.model_fields
        )
        return records(count, centre=centre, half=half, speed=speed, last=np.nan, smooth=0.0)

    @property
    def ranges(self) -> dict[int, tuple[float, float]]:
        pairs = zip(self.centres_rad, self.half_ranges_rad, strict=True)
        return {n: (mid - REACH * half, mid + REACH * half) for n, (mid, half) in enumerate(pairs)}


def scales_of(problem: Problem) -> dict[str, Any]:
    angles = problem.measured()[1]
    speeds = np.vstack([np.diff(e.angles, axis=0) * e.rate_hz for e in problem.examples])
    return {
        "centres_rad": ((angles.max(axis=0) + angles.min(axis=0)) / 2).tolist(),
        "half_ranges_rad": np.maximum(np.ptp(angles, axis=0) / 2, LEAST_ANGLE_RAD).tolist(),
        "speeds_rad_s": np.maximum(2 * speeds.std(axis=0), LEAST_SPEED_RAD_S).tolist(),
    }


def held_gains(angles: int) -> Array:
    """A row of gains for each corner of the range, with the joints at rest."""
    corners = (
        itertools.product([-REACH, REACH], repeat=angles)
        if angles <= MAX_CORNER_ANGLES
        else [[0.0] * angles]
    )
    return np.array([[1.0, *corner, *[0.0] * angles] for corner in corners])


def known_signs(problem: Problem) -> Array:
    """For each torque, the sign that each muscle must give it, or 0 where its name tells none."""
    envelopes, angles, torques = problem.measured()
    if not problem.muscles or angles.shape[1] > MAX_CORNER_ANGLES:
        return np.zeros((torques.shape[1], envelopes.shape[1]))
    sides = np.array(anatomy.actions(problem.muscles, problem.torques))
    # Labs differ in which way is positive.
    agreement = ((envelopes @ sides.T) * (torques - torques.mean(axis=0))).sum(axis=0)
    return np.sign(agreement)[:, None] * sides


@kernel
def follow_pose(angles: Array, joints: Records, weights: Array, gains: Array) -> None:
    """`weights` are those of the speed's lag. The first sample finds the joints at rest."""
    for j in range(len(joints)):
        joint, q = joints[j], angles[j]
        if math.isnan(joint.last):
            joint.last = joint.smooth = q
        joint.smooth, joint.last = lag(joint.smooth, joint.last, q, weights[0], weights[1]), q
        gains[1 + j] = min(max((q - joint.centre) / joint.half, -REACH), REACH)
        gains[1 + len(joints) + j] = math.tanh((q - joint.smooth) / SPEED_LAG_S / joint.speed)
