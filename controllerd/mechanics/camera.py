"""The arm's geometry from markers that a camera above the rig sees."""

from typing import NamedTuple

import numpy as np

from controllerd.compiled import Array
from controllerd.errors import BadInput

MARKERS = ("shoulder", "elbow", "hand")


class Geometry(NamedTuple):
    shoulder_m: list[float]
    length_m: list[float]
    scatter_m: float
    """How far the poses disagree, as RMS."""


def projected(homography: Array, points: Array) -> Array:
    mapped = points @ homography[:, :2].T + homography[:, 2]
    return mapped[..., :2] / mapped[..., 2:]


def direct_linear_transform(pixels: Array, points: Array) -> Array:
    """The homography from the image to the plane, fitted on coordinates of like size."""
    from_pixels, from_points = _normalising(pixels), _normalising(points)
    seen = np.column_stack([projected(from_pixels, pixels), np.ones(len(pixels))])
    (x, y), none = projected(from_points, points).T[..., None], np.zeros_like(seen)
    equations = np.block([[seen, none, -x * seen], [none, seen, -y * seen]])
    _, strengths, solutions = np.linalg.svd(equations)
    if len(points) < 4 or strengths[7] < 0.01 * strengths[0]:
        raise BadInput("the camera cannot be placed; use four poses or more, no three in a line")
    return np.linalg.inv(from_points) @ solutions[-1].reshape(3, 3) @ from_pixels


def arm_geometry(pixels: Array, handles: Array) -> Geometry:
    """`pixels` is (poses, `MARKERS`, 2), and `handles` is where the robot measured the hand."""
    to_robot = direct_linear_transform(pixels[:, -1], handles)
    shoulder, elbow, hand = projected(to_robot, pixels).transpose(1, 0, 2)
    lengths = np.linalg.norm([elbow - shoulder, hand - elbow], axis=2).T
    scatter = np.sqrt(np.hstack([shoulder, lengths]).var(axis=0).mean())
    return Geometry(shoulder.mean(axis=0).tolist(), lengths.mean(axis=0).tolist(), float(scatter))


def _normalising(points: Array) -> Array:
    centre, size = points.mean(axis=0), max(points.std(axis=0).mean(), 1e-12)
    return np.array([[1, 0, -centre[0]], [0, 1, -centre[1]], [0, 0, size]]) / size
