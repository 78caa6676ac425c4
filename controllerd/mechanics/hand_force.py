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
    # One and two joints have shorter forms, and recordings depend on their last digits.
    last = -len(torque)
    if len(torque) == 1:
        share = torque[0] / max(jacobian[0] ** 2 + jacobian[last] ** 2, NEAR_SINGULAR_M**2)
        return share * jacobian[0], share * jacobian[last]
    if len(torque) == 2:
        p, q, r, s = jacobian[0], jacobian[1], jacobian[last], jacobian[last + 1]
        first, second = _solve(p * p + r * r, p * q + r * s, q * q + s * s, torque[0], torque[1])
        return p * first + q * second, r * first + s * second
    a, b, d, x, other = 0.0, 0.0, 0.0, 0.0, 0.0  # J Jᵀ and J τ
    for j in range(len(torque)):
        a += jacobian[j] ** 2
        b += jacobian[j] * jacobian[last + j]
        d += jacobian[last + j] ** 2
        x += jacobian[j] * torque[j]
        other += jacobian[last + j] * torque[j]
    return _solve(a, b, d, x, other)


@kernel
def _solve(a: float, b: float, d: float, x: float, y: float) -> Pair:
    """[[a, b], [b, d]]⁻¹ (x, y), damped so that no eigenvalue is below `NEAR_SINGULAR_M`²."""
    least = (a + d) / 2 - math.hypot((a - d) / 2, b)
    damping = max(0.0, NEAR_SINGULAR_M**2 - least)
    a, d = a + damping, d + damping
    return (d * x - b * y) / (a * d - b * b), (a * y - b * x) / (a * d - b * b)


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
