"""Kinematics and dynamics of a serial chain of revolute joints on a fixed base, with z up.

Every link's frame sits on its joint, and is parallel to the base's while all angles are zero. So a
chain is described by plain vectors, with no rotations:

- `geometry` has a row for each joint: its place from the joint before, then its unit axis.
- `bodies` has a row for each link: its mass, its centre of mass, and its inertia about that
  (xx, yy, zz, xy, xz, yz).
"""

import math

import numpy as np

from controllerd.compiled import Array, kernel
from controllerd.mechanics.two_link import GRAVITY

Vector = tuple[float, float, float]

ORIGIN, AXIS = 0, 3
"""Columns of `geometry`."""
MASS, COM, INERTIA = 0, 1, 4
"""Columns of `bodies`."""
X, Y, Z, PLACE, TURNS_ABOUT, SPIN, SPIN_RATE, ACCELERATION = range(0, 24, 3)
"""Columns of `frames`: each link's three axes and its motion, all in the base's frame."""
NOTHING = (0.0, 0.0, 0.0)


def make_frames(joints: int) -> Array:
    return np.zeros((joints, 24))


@kernel
def vector(row: Array, first: int) -> Vector:
    return row[first], row[first + 1], row[first + 2]


@kernel
def plus(a: Vector, b: Vector, times: float) -> Vector:
    return a[0] + times * b[0], a[1] + times * b[1], a[2] + times * b[2]


@kernel
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@kernel
def to_base(frame: Array, v: Vector) -> Vector:
    """A direction that is given in a link's frame."""
    return (
        v[0] * frame[X] + v[1] * frame[Y] + v[2] * frame[Z],
        v[0] * frame[X + 1] + v[1] * frame[Y + 1] + v[2] * frame[Z + 1],
        v[0] * frame[X + 2] + v[1] * frame[Y + 2] + v[2] * frame[Z + 2],
    )


@kernel
def to_link(frame: Array, v: Vector) -> Vector:
    return dot(vector(frame, X), v), dot(vector(frame, Y), v), dot(vector(frame, Z), v)


@kernel
def move(
    geometry: Array, angle: Array, velocity: Array, acceleration: Array, frames: Array
) -> None:
    """Fill `frames`, from the base outward. The functions below read it."""
    x, y, z = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)
    place = spin = spin_rate = linear = (0.0, 0.0, 0.0)
    for j in range(len(geometry)):
        arm, axis = vector(geometry[j], ORIGIN), vector(geometry[j], AXIS)
        if j > 0:
            arm, axis = to_base(frames[j - 1], arm), to_base(frames[j - 1], axis)
        place = plus(place, arm, 1.0)
        linear = _carried(linear, spin, spin_rate, arm)
        spin_rate = plus(plus(spin_rate, axis, acceleration[j]), cross(spin, axis), velocity[j])
        spin = plus(spin, axis, velocity[j])
        cos, sin = math.cos(angle[j]), math.sin(angle[j])
        x, y, z = _turned(x, axis, cos, sin), _turned(y, axis, cos, sin), _turned(z, axis, cos, sin)
        for n, value in enumerate(x + y + z + place + axis + spin + spin_rate + linear):
            frames[j, n] = value


@kernel
def torques(frames: Array, bodies: Array, gravity: Array, inertial: Array) -> None:
    """Fill g(q) and M(q) q̈ + c(q, q̇), from the tip inward (Newton and Euler)."""
    mass = 0.0
    mass_moment = force = moment = (0.0, 0.0, 0.0)  # both moments are about the base's origin
    for j in range(len(frames) - 1, -1, -1):
        frame, body = frames[j], bodies[j]
        joint, axis = vector(frame, PLACE), vector(frame, TURNS_ABOUT)
        spin, spin_rate = vector(frame, SPIN), vector(frame, SPIN_RATE)
        arm = to_base(frame, vector(body, COM))
        centre = plus(joint, arm, 1.0)
        linear = _carried(vector(frame, ACCELERATION), spin, spin_rate, arm)
        turning = _times_inertia(frame, body, spin_rate)
        turning = plus(turning, cross(spin, _times_inertia(frame, body, spin)), 1.0)

        mass += body[MASS]
        mass_moment = plus(mass_moment, centre, body[MASS])
        force = plus(force, linear, body[MASS])
        moment = plus(plus(moment, turning, 1.0), cross(centre, linear), body[MASS])
        gravity[j] = dot(axis, cross(plus(mass_moment, joint, -mass), (0.0, 0.0, GRAVITY)))
        inertial[j] = dot(axis, plus(moment, cross(joint, force), -1.0))


@kernel
def mass_matrix(frames: Array, bodies: Array, out: Array) -> None:
    for row in range(len(frames)):
        axis = vector(frames[row], TURNS_ABOUT)
        for column in range(row + 1):
            other, total = vector(frames[column], TURNS_ABOUT), 0.0
            for link in range(row, len(frames)):
                frame, body = frames[link], bodies[link]
                centre = point(frame, vector(body, COM))
                total += body[MASS] * dot(sweep(frames[row], centre), sweep(frames[column], centre))
                total += dot(axis, _times_inertia(frame, body, other))
            out[row, column] = out[column, row] = total


@kernel
def point(frame: Array, on_link: Vector) -> Vector:
    """Where a point of a link is, in the base's frame."""
    return plus(vector(frame, PLACE), to_base(frame, on_link), 1.0)


@kernel
def sweep(frame: Array, at: Vector) -> Vector:
    """How far a point moves for each radian of this joint: a column of its Jacobian."""
    return cross(vector(frame, TURNS_ABOUT), plus(at, vector(frame, PLACE), -1.0))


@kernel
def _carried(linear: Vector, spin: Vector, spin_rate: Vector, arm: Vector) -> Vector:
    """The acceleration at the end of `arm`, on a link whose joint has the acceleration `linear`."""
    return plus(plus(linear, cross(spin_rate, arm), 1.0), cross(spin, cross(spin, arm)), 1.0)


@kernel
def _turned(v: Vector, axis: Vector, cos: float, sin: float) -> Vector:
    """Rodrigues' formula."""
    return plus(plus(plus(NOTHING, v, cos), cross(axis, v), sin), axis, (1 - cos) * dot(axis, v))


@kernel
def _times_inertia(frame: Array, body: Array, v: Vector) -> Vector:
    x, y, z = to_link(frame, v)
    xx, yy, zz = vector(body, INERTIA)
    xy, xz, yz = vector(body, INERTIA + 3)
    product = (xx * x + xy * y + xz * z, xy * x + yy * y + yz * z, xz * x + yz * y + zz * z)
    return to_base(frame, product)


def tensor(body: Array) -> Array:
    """A body's inertia about its centre of mass, as a matrix."""
    return body[INERTIA:][[[0, 3, 4], [3, 1, 5], [4, 5, 2]]]


def body_of(mass: float, com: Array, inertia: Array) -> Array:
    """A row of `bodies`, from an inertia matrix."""
    return np.array([mass, *com, *inertia[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]]])


def rod(mass: float, com: Array, inertia: float, along: Array) -> Array:
    """A slender body, with this inertia across the unit vector `along`."""
    return body_of(mass, com, inertia * (np.eye(3) - 0.9 * np.outer(along, along)))


def joined(parts: Array) -> Array:
    """Several bodies of one link, as one."""
    mass = parts[:, MASS].sum()
    com = parts[:, MASS] @ parts[:, COM:INERTIA] / mass if mass else np.zeros(3)
    inertia = np.zeros((3, 3))
    for part in parts:
        offset = part[COM:INERTIA] - com
        inertia += tensor(part)
        inertia += part[MASS] * (offset @ offset * np.eye(3) - np.outer(offset, offset))
    return body_of(mass, com, inertia)
