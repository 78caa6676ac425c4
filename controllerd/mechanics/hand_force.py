"""Between joint torques and a force at the hand, in a plane.

A Jacobian is flat, and its first and last rows span that plane: for a chain, x and z.
"""

import math

from controllerd.compiled import Array, kernel
from controllerd.mechanics.two_link import Pair

NEAR_SINGULAR_M = 0.08
"""For an adult, the least singular value falls below this within about 35° of a straight elbow."""


@kernel
def force_of(jacobian: Array, torque: Array) -> Pair:
    """J⁻ᵀ τ, damped only near a singularity, so that it never exceeds |τ| / `NEAR_SINGULAR_M`."""
    last = -len(torque)
    a, b, d, x, other = 0.0, 0.0, 0.0, 0.0, 0.0  # J Jᵀ and J τ
    for j in range(len(torque)):
        a += jacobian[j] ** 2
        b += jacobian[j] * jacobian[last + j]
        d += jacobian[last + j] ** 2
        x += jacobian[j] * torque[j]
        other += jacobian[last + j] * torque[j]
    if len(torque) == 1:
        size = max(a + d, NEAR_SINGULAR_M**2)
        return x / size, other / size
    least = (a + d) / 2 - math.hypot((a - d) / 2, b)
    damping = max(0.0, NEAR_SINGULAR_M**2 - least)
    a, d = a + damping, d + damping
    return (d * x - b * other) / (a * d - b * b), (a * other - b * x) / (a * d - b * b)


@kernel
def hand_velocity(jacobian: Array, velocity: Array) -> Pair:
    x, other = 0.0, 0.0
    for j in range(len(velocity)):
        x += jacobian[j] * velocity[j]
        other += jacobian[j - len(velocity)] * velocity[j]
    return x, other


@kernel
def apply_force(jacobian: Array, force: Pair, most: float, gravity: Array, torque: Array) -> None:
    """τ = g + Jᵀ f, with f cut to the length `most`."""
    length = math.hypot(force[0], force[1])
    share = most / length if length > most else 1.0
    for j in range(len(torque)):
        pushing = jacobian[j] * force[0] + jacobian[j - len(torque)] * force[1]
        torque[j] = gravity[j] + share * pushing
