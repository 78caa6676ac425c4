"""Cautious limits for a joint: a person's, within any real limit that the URDF gives."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from controllerd.compiled import Array
from controllerd.hal.cue import PEAK_OVER_MEAN_SPEED
from controllerd.mechanics.chain import Chain
from controllerd.urdf.anatomy import Anatomy
from controllerd.urdf.robot import Joint

MAX_TORQUE_NM, MAX_SPEED_DEG_S = 60.0, 300
STRENGTH_SHARE = 0.3
"""Of a healthy joint's strength: what a motor may add to carrying the robot."""
PLACEHOLDER_RAD_S = 1.0
"""A speed limit of this or less is taken for one that nobody filled in."""
WORKSPACE_SHARE, MAX_WORKSPACE_DEG = 0.7, 80
QUICKEST_REACH_S, REACH_SPEED_SHARE = 0.9, 0.6
"""A brisk reach across the workspace must stay within this share of the speed limit."""


@dataclass(frozen=True)
class Limits:
    torque_nm: float
    speed_deg_s: int
    workspace_deg: tuple[int, int]
    notes: list[str]


def limits_of(joint: Joint, anatomy: Anatomy, strength_nm: float, weight_nm: float) -> Limits:
    """`weight_nm` is the most that the robot's own weight asks of this joint."""
    notes = []
    effort, velocity = joint.limit("effort"), joint.limit("velocity")
    torque = min(MAX_TORQUE_NM, math.ceil(STRENGTH_SHARE * strength_nm + weight_nm))
    if effort > 0:
        torque = min(torque, effort)
    if torque < weight_nm:
        notes.append(
            f"{anatomy.name}: the robot's own weight takes up to {weight_nm:.1f} N.m, over the "
            f"limit of {torque:g}, so the wearer will carry some of it."
        )
    speed = MAX_SPEED_DEG_S
    if velocity > PLACEHOLDER_RAD_S:
        speed = math.floor(min(speed, math.degrees(velocity)))
    elif velocity > 0:
        notes.append(
            f"{anatomy.name}: the URDF's speed limit of {velocity:g} rad/s was taken for a "
            "placeholder. If it is real, lower max_speed_deg_s."
        )

    low, high = anatomy.range_deg
    reach = REACH_SPEED_SHARE * speed * QUICKEST_REACH_S / PEAK_OVER_MEAN_SPEED
    width = min(WORKSPACE_SHARE * (high - low), MAX_WORKSPACE_DEG, reach)
    middle = (low + high) / 2
    return Limits(torque, speed, (round(middle - width / 2), round(middle + width / 2)), notes)


def heaviest_nm(chain: Chain, anatomies: Sequence[Anatomy]) -> Array:
    """The largest gravity torque at each joint, over a grid of poses."""
    steps = 9 if len(anatomies) <= 3 else 3
    grid = itertools.product(*(np.radians(np.linspace(*a.range_deg, steps)) for a in anatomies))
    return np.abs([chain.inverse_dynamics(pose) for pose in grid]).max(axis=0)
