"""The steps that need a person: two poses for the encoders, and a weight for a force sensor."""

import math
from dataclasses import dataclass, field

import numpy as np

from controllerd.commissioning.bench import Bench
from controllerd.commissioning.operator import Operator
from controllerd.compiled import Array
from controllerd.errors import Failure
from controllerd.mechanics import rigid_bodies
from controllerd.mechanics.chain import Chain
from controllerd.mechanics.two_link import GRAVITY

HELD_S = 0.3
APART_DEG = (60, 45, 30)
"""Between the two poses: the first that lets a weight bear on the most force channels."""
LEAST_SHARE = 0.2
"""A channel that should bear less of the weight than this is not judged by it."""


@dataclass
class Shown:
    posed: dict[str, tuple[float, float]] = field(default_factory=dict)
    """For each joint, the sign and the zero of its encoder."""
    force_signs: dict[str, float] = field(default_factory=dict)


def force_channels(bench: Bench, chain: Chain | None) -> list[str]:
    """Those that read nothing of the links' own weight, and so show a wearer."""
    if chain and chain.sensor != "force":
        return list(chain.sensor_weights)
    return [f"force.{axis}" for axis in "xyz" if f"force.{axis}" in bench.signals]


def show_by_hand(bench: Bench, chain: Chain | None, operator: Operator) -> Shown:
    shown, forces = Shown(), force_channels(bench, chain)
    choices = [_poses(bench, apart_deg) for apart_deg in APART_DEG]
    poses = choices[0]
    if chain and forces:
        poses = max(choices, key=lambda pair: _bears(chain, forces, pair).sum())
    angles: list[Array] = []
    unloaded: list[Array] = []
    for pose in poses:
        if not operator.hold(bench, pose):
            if angles:
                operator.clear_rig(bench)
            return shown
        angles.append(_mean(bench, bench.encoders))
        unloaded.append(_mean(bench, forces))

    ratios = (angles[1] - angles[0]) / (poses[1] - poses[0])
    for j, (joint, ratio) in enumerate(zip(bench.rig.joints, ratios, strict=True)):
        if not 0.75 < abs(ratio) < 1.33:
            raise Failure(
                f"{bench.encoders[j]} moved by {ratio:.2f} times the angle between the poses; "
                "check its scale and its channel, or hold the poses more exactly"
            )
        sign = float(np.sign(ratio))
        shown.posed[joint] = (sign, float(np.mean(sign * np.array(angles) - poses, axis=0)[j]))

    if chain and forces and (kg := operator.hang(bench)):
        changes = [_mean(bench, forces) - unloaded[1]]
        if operator.hold(bench, poses[0]):
            changes.append(_mean(bench, forces) - unloaded[0])
        loaded = poses[::-1][: len(changes)]
        shown.force_signs = _signs(chain, forces, loaded, np.array(changes), kg)
    operator.clear_rig(bench)
    return shown


def _poses(bench: Bench, apart_deg: int) -> Array:
    """Two poses of round angles, inside the range."""
    poses = []
    for joint in bench.profile.joints.values():
        low, high = joint.min_angle_deg + joint.margin_deg, joint.max_angle_deg - joint.margin_deg
        step = 15 if high - low > 45 else 1
        first = step * math.ceil(max(low, (low + high) / 2 - 45) / step)
        poses.append((first, min(first + apart_deg, step * math.floor(high / step))))
    return np.radians(poses).T


def _mean(bench: Bench, names: list[str]) -> Array:
    bench.start_log()
    bench.idle(HELD_S)
    return bench.end_log()[names].mean(axis=0)


def _under_weight(chain: Chain, names: list[str], pose: Array, kg: float) -> Array:
    """What each channel should read."""
    frame, pull = chain.frames(pose)[chain.force_link], (0.0, 0.0, -kg * GRAVITY)
    if chain.sensor == "force":
        on_link = rigid_bodies.to_link(frame, pull)
        return np.array([on_link["xyz".index(name[-1])] for name in names])
    at = rigid_bodies.point(frame, tuple(chain.force_at))
    weights = np.array([chain.sensor_weights[name] for name in names])
    return -rigid_bodies.dot(rigid_bodies.sweep(frame, at), pull) * weights / (weights @ weights)


def _bears(chain: Chain, names: list[str], poses: Array) -> Array:
    """For each channel, whether a weight loads it enough in either pose to show its sign."""
    most = np.abs([_under_weight(chain, names, pose, 1.0) for pose in poses]).max(axis=0)
    return most > LEAST_SHARE * (GRAVITY if chain.sensor == "force" else most.max())


def _signs(
    chain: Chain, names: list[str], poses: Array, changes: Array, kg: float
) -> dict[str, float]:
    expected = np.array([_under_weight(chain, names, pose, kg) for pose in poses])
    signs = {}
    for n in np.flatnonzero(_bears(chain, names, poses)):
        gain = changes[:, n] @ expected[:, n] / (expected[:, n] @ expected[:, n])
        if not 0.6 < abs(gain) < 1.6:
            raise Failure(
                f"{names[n]} read {gain:.2f} times what {kg:g} kg should give; check its scale, "
                "and that the sensor's axes are those of its link"
            )
        signs[names[n]] = float(np.sign(gain))
    return signs
