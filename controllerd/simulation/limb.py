"""The physics of the wearer's arm, which every plant shares."""

from collections.abc import Sequence

import numpy as np

from controllerd.compiled import Array, Records, kernel
from controllerd.mechanics import two_link
from controllerd.mechanics.two_link import Pair, pair

STEP_S = 0.0005
STOP_NM_RAD, STOP_NM_S_RAD = 600.0, 6.0
DAMPING_NM_S_RAD = 0.2
RANGE = ((-1.0, 3.0), (0.0, 2.6))
IMMOVABLE_KG_M2 = 1e9

# Rows of a limb; each has a value a joint. FELT is the rig's torque on it, HELD an added inertia.
ANGLE, SPEED, FELT, HELD = range(4)


def make_limb(home: Sequence[float]) -> Array:
    return np.vstack([home, np.zeros((3, len(home)))])


@kernel
def end_stop(q: float, velocity: float, low: float, high: float) -> float:
    if q < low:
        return max(0.0, STOP_NM_RAD * (low - q) - STOP_NM_S_RAD * velocity)
    if q > high:
        return min(0.0, STOP_NM_RAD * (high - q) - STOP_NM_S_RAD * velocity)
    return 0.0


@kernel
def move_limb(arm: Records, limb: Array, muscle: Pair, outside: Pair, strapped_on: float) -> None:
    """One step. `strapped_on` is the inertia of an orthosis that turns with the elbow."""
    q, v = pair(limb[ANGLE]), pair(limb[SPEED])

    def torque(j: int) -> float:
        stop = end_stop(q[j], v[j], RANGE[j][0], RANGE[j][1])
        return muscle[j] + outside[j] - DAMPING_NM_S_RAD * v[j] + stop

    added = (limb[HELD, 0], limb[HELD, 1] + strapped_on)
    a = two_link.forward_dynamics(arm, q, v, (torque(0), torque(1)), added)
    for j in range(2):  # speed first, which keeps springs from gaining energy
        limb[SPEED, j] += STEP_S * a[j]
        limb[ANGLE, j] += STEP_S * limb[SPEED, j]
    limb[FELT, 0], limb[FELT, 1] = outside[0], outside[1] - strapped_on * a[1]
