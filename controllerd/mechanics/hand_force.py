"""Between joint torques and a force at the hand. A Jacobian is flat: its x row, then the other."""

import math

from controllerd.compiled import Array, kernel
from controllerd.mechanics.two_link import Pair

NEAR_SINGULAR_M = 0.08
"""For an adult, the least singular value falls below this within about 35° of a straight elbow."""


@kernel
def force_of(jacobian: Array, torque: Array) -> Pair:
    """J⁻ᵀ τ, damped only near a singularity, so that it never exceeds |τ| / `NEAR_SINGULAR_M`."""
    if len(torque) == 1:
        share = torque[0] / max(jacobian[0] ** 2 + jacobian[1] ** 2, NEAR_SINGULAR_M**2)
        return share * jacobian[0], share * jacobian[1]
    p, q, r, s = jacobian[0], jacobian[1], jacobian[2], jacobian[3]
    a, b, d = p * p + r * r, p * q + r * s, q * q + s * s  # JᵀJ
    least = (a + d) / 2 - math.hypot((a - d) / 2, b)
    damping = max(0.0, NEAR_SINGULAR_M**2 - least)
    a, d = a + damping, d + damping
    first = (d * torque[0] - b * torque[1]) / (a * d - b * b)
    second = (a * torque[1] - b * torque[0]) / (a * d - b * b)
    return p * first + q * second, r * first + s * second


@kernel
def hand_velocity(jacobian: Array, velocity: Array) -> Pair:
    x, other = 0.0, 0.0
    for j in range(len(velocity)):
        x += jacobian[j] * velocity[j]
        other += jacobian[len(velocity) + j] * velocity[j]
    return x, other


@kernel
def apply_force(jacobian: Array, force: Pair, most: float, gravity: Array, torque: Array) -> None:
    """τ = g + Jᵀ f, with f cut to the length `most`."""
    length = math.hypot(force[0], force[1])
    share = most / length if length > most else 1.0
    for j in range(len(torque)):
        pushing = jacobian[j] * force[0] + jacobian[len(torque) + j] * force[1]
        torque[j] = gravity[j] + share * pushing
