"""The simulated wearer's twelve muscles. A rig has electrodes on only some of them."""

import math
from typing import Any

import numpy as np

from controllerd.compiled import Array, Records, kernel, records
from controllerd.mechanics.two_link import Pair

# Peak force in N and fibre length in m (Holzbaur 2005, Saul 2015). Then plausible moment arms in
# m, flexion positive: shoulder a + b sin(q) and elbow a + b sin(q).
ANATOMY = {
    "deltoid_anterior": (1219, 0.0976, 0.024, 0.014, 0, 0),
    "deltoid_middle": (1104, 0.1078, 0.006, 0.010, 0, 0),
    "deltoid_posterior": (202, 0.1367, -0.045, 0.012, 0, 0),
    "triceps_long": (772, 0.134, -0.025, 0, -0.024, 0.004),
    "triceps_lateral": (718, 0.1138, 0, 0, -0.024, 0.004),
    "triceps_medial": (718, 0.1138, 0, 0, -0.023, 0.005),
    "brachialis": (1177, 0.0858, 0, 0, 0.009, 0.014),
    "brachioradialis": (276, 0.1726, 0, 0, 0.020, 0.042),
    "biceps_long": (525, 0.1157, 0.010, 0, 0.015, 0.028),
    "biceps_short": (317, 0.1321, 0.018, 0, 0.015, 0.028),
    "pectoralis": (444, 0.1442, 0.026, -0.006, 0, 0),
    "latissimus": (291, 0.254, -0.030, -0.020, 0, 0),
}
NEUTRAL = (0.7, 1.2)
"""The pose at which every fibre has its best length."""
FIBRE_SHARE = 0.7
"""Of a change in length; the tendon takes the rest."""
STIFFNESS = 10.0
"""Share of force gained per fibre length of unplanned stretch."""
RISE_S, FALL_S = 0.015, 0.050


def make_muscles(rng: np.random.Generator, elbow_only: bool) -> Records:
    """One person's muscles. Where the upper arm is held, none of them acts on the shoulder."""
    force, fibre, *arms = np.array(list(ANATOMY.values())).T
    count = len(force)
    return records(
        count,
        force=force * rng.uniform(0.85, 1.15) * rng.uniform(0.85, 1.15, count),
        fibre=fibre,
        shoulder_a=0.0 if elbow_only else arms[0],
        shoulder_b=0.0 if elbow_only else arms[1],
        elbow_a=arms[2],
        elbow_b=arms[3],
        tone=rng.uniform(0.04, 0.07, count),
        activation=0.0,
        wobble=0.0,
    )


@kernel
def force_length(length: float) -> float:
    return math.exp(-((length - 1) ** 2) / 0.45)


@kernel
def force_velocity(v: float) -> float:
    """`v` is the lengthening, over the fastest shortening."""
    return max(0.0, 1 + v) / (1 - 4 * v) if v < 0 else (14 * v + 0.4) / (10 * v + 0.4)


@kernel
def activate(muscle: Any, drive: float, unplanned_stretch: float, dt: float) -> float:
    """Advance the activation, and return the share of its capacity that the muscle gives."""
    lag = RISE_S if drive > muscle.activation else FALL_S
    muscle.activation += dt / lag * (drive - muscle.activation)
    return muscle.activation * (1 + min(1.0, max(-1.0, STIFFNESS * unplanned_stretch)))


@kernel
def geometry(muscles: Records, q: Pair, velocity: Pair, out: Array) -> None:
    """Per muscle: shoulder and elbow torque at full activation, then fibre length."""
    sines = (math.sin(q[0]), math.sin(q[1]))
    swept = (math.cos(NEUTRAL[0]) - math.cos(q[0]), math.cos(NEUTRAL[1]) - math.cos(q[1]))
    for m in range(len(muscles)):
        muscle = muscles[m]
        shoulder = muscle.shoulder_a + muscle.shoulder_b * sines[0]
        elbow = muscle.elbow_a + muscle.elbow_b * sines[1]
        shortening = muscle.shoulder_a * (q[0] - NEUTRAL[0]) + muscle.shoulder_b * swept[0]
        shortening += muscle.elbow_a * (q[1] - NEUTRAL[1]) + muscle.elbow_b * swept[1]
        length = 1 - FIBRE_SHARE * shortening / muscle.fibre
        v = -(shoulder * velocity[0] + elbow * velocity[1]) / (10 * muscle.fibre)
        force = muscle.force * force_length(length) * force_velocity(v)
        out[m, 0], out[m, 1], out[m, 2] = shoulder * force, elbow * force, length


@kernel
def recruit(muscles: Records, capacity: Array, wanted: Pair, drive: Array) -> None:
    """Share a torque out with the least squared drive, on top of each muscle's tone.

    The answer has the form max(0, capacity · λ); Newton's method finds λ.
    """
    shoulder, elbow = wanted
    for m in range(len(muscles)):
        shoulder -= muscles[m].tone * capacity[m, 0]
        elbow -= muscles[m].tone * capacity[m, 1]
    x, y = 0.0, 0.0
    for _ in range(6):
        a, b, d = 1.0, 0.0, 1.0
        for m in range(len(muscles)):
            if capacity[m, 0] * x + capacity[m, 1] * y >= 0:
                a += capacity[m, 0] ** 2
                b += capacity[m, 0] * capacity[m, 1]
                d += capacity[m, 1] ** 2
        x = (d * shoulder - b * elbow) / (a * d - b * b)
        y = (a * elbow - b * shoulder) / (a * d - b * b)
    for m in range(len(muscles)):
        drive[m] = min(1.0, muscles[m].tone + max(0.0, capacity[m, 0] * x + capacity[m, 1] * y))


@kernel
def contract(muscles: Records, drive: Array, actual: Array, planned: Array, dt: float) -> Pair:
    """Advance the activations, and return the joint torques."""
    shoulder, elbow = 0.0, 0.0
    for m in range(len(muscles)):
        share = activate(muscles[m], drive[m], actual[m, 2] - planned[m, 2], dt)
        shoulder += share * actual[m, 0]
        elbow += share * actual[m, 1]
    return shoulder, elbow
