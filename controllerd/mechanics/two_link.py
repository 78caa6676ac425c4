"""A two-link chain in a plane: the arm, and the robot beside it.

Both angles are zero hanging straight down and grow in flexion; the elbow's is relative to the
upper link. x points forward and z up, from the shoulder.
"""

import math

from controllerd.compiled import Array, Records, kernel

GRAVITY = 9.81

Pair = tuple[float, float]
"""(shoulder, elbow) or (x, z). Kernels keep tuples in registers, so they cost no allocation."""

# `links` below is two records: length, mass, com (from the joint), inertia (about the com), and
# gravity, which is 0 in the horizontal plane.


@kernel
def tip(links: Records, q: Pair) -> Pair:
    upper, fore = links[0].length, links[1].length
    return (
        upper * math.sin(q[0]) + fore * math.sin(q[0] + q[1]),
        -upper * math.cos(q[0]) - fore * math.cos(q[0] + q[1]),
    )


@kernel
def angles_for(links: Records, point: Pair, side: float) -> Pair:
    """Inverse kinematics, with the elbow's angle of the sign `side`. Out of reach, the nearest."""
    upper, fore = links[0].length, links[1].length
    cosine = (point[0] ** 2 + point[1] ** 2 - upper**2 - fore**2) / (2 * upper * fore)
    elbow = side * math.acos(min(max(cosine, -1.0), 1.0))
    lead = math.atan2(fore * math.sin(elbow), upper + fore * math.cos(elbow))
    return math.atan2(point[0], -point[1]) - lead, elbow


@kernel
def jacobian(links: Records, q: Pair) -> tuple[Pair, Pair]:
    """Rows x and z of ∂tip/∂q."""
    x, z = tip(links, q)
    fore = links[1].length
    return (-z, fore * math.cos(q[0] + q[1])), (x, fore * math.sin(q[0] + q[1]))


@kernel
def times(matrix: tuple[Pair, Pair], v: Pair) -> Pair:
    return matrix[0][0] * v[0] + matrix[0][1] * v[1], matrix[1][0] * v[0] + matrix[1][1] * v[1]


@kernel
def rotated(v: Pair, angle: float) -> Pair:
    """A vector given in the frame of a link at `angle`, in the shoulder's frame."""
    cos, sin = math.cos(angle), math.sin(angle)
    return cos * v[0] - sin * v[1], sin * v[0] + cos * v[1]


@kernel
def torque_of(links: Records, q: Pair, force: Pair) -> Pair:
    """Jᵀ f: the joint torques of a force at the tip."""
    x, z = jacobian(links, q)
    return x[0] * force[0] + z[0] * force[1], x[1] * force[0] + z[1] * force[1]


@kernel
def gravity(links: Records, q: Pair) -> Pair:
    """g(q): the torque that holds the chain still."""
    upper, fore = links[0], links[1]
    elbow = fore.gravity * fore.mass * fore.com * math.sin(q[0] + q[1])
    shoulder = upper.gravity * (upper.mass * upper.com + fore.mass * upper.length) * math.sin(q[0])
    return shoulder + elbow, elbow


@kernel
def mass_matrix(links: Records, q: Pair) -> tuple[Pair, Pair]:
    upper, fore = links[0], links[1]
    elbow = fore.inertia + fore.mass * fore.com**2
    coupling = fore.mass * upper.length * fore.com * math.cos(q[1])
    shoulder = upper.inertia + upper.mass * upper.com**2 + fore.mass * upper.length**2
    return (shoulder + elbow + 2 * coupling, elbow + coupling), (elbow + coupling, elbow)


@kernel
def inverse_dynamics(links: Records, q: Pair, velocity: Pair, acceleration: Pair) -> Pair:
    """M(q) q̈ + c(q, q̇) + g(q)."""
    inertial, weight = times(mass_matrix(links, q), acceleration), gravity(links, q)
    h = links[1].mass * links[0].length * links[1].com * math.sin(q[1])
    return (
        inertial[0] - h * velocity[1] * (2 * velocity[0] + velocity[1]) + weight[0],
        inertial[1] + h * velocity[0] ** 2 + weight[1],
    )


@kernel
def forward_dynamics(links: Records, q: Pair, velocity: Pair, torque: Pair, rotor: Pair) -> Pair:
    """q̈, with a motor's reflected inertia `rotor` added at each joint."""
    bias = inverse_dynamics(links, q, velocity, (0.0, 0.0))
    (a, b), (_, d) = mass_matrix(links, q)
    a, d = a + rotor[0], d + rotor[1]
    net, determinant = (torque[0] - bias[0], torque[1] - bias[1]), a * d - b * b
    return (d * net[0] - b * net[1]) / determinant, (a * net[1] - b * net[0]) / determinant


@kernel
def pair(values: Array) -> Pair:
    return values[0], values[1]


@kernel
def grasp(bare_arm: Records, load: float, arm: Records) -> None:
    """Make `arm` the bare arm with a point mass in the hand."""
    bare, fore = bare_arm[1], arm[1]
    fore.mass = bare.mass + load
    fore.com = (bare.mass * bare.com + load * bare.length) / fore.mass
    about_elbow = bare.inertia + bare.mass * bare.com**2 + load * bare.length**2
    fore.inertia = about_elbow - fore.mass * fore.com**2
