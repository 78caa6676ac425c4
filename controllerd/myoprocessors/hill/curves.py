"""A muscle's four curves as tables, so that one kernel serves every kind."""

import math

import numpy as np

from controllerd.compiled import Array, kernel
from controllerd.myoprocessors.hill.parameters import Sampled, Thelen

ACTIVE, PASSIVE, VELOCITY, TENDON = range(4)
POINTS = 501
SPANS = ((0.0, 2.5), (0.0, 2.5), (-1.0, 1.0), (0.0, 0.2))
"""Fibre length over its best, twice; its speed over its fastest; the tendon's strain."""
TOE_FORCE, TOE_SHAPE = 0.33, 3.0


def tabulate(curves: Thelen | Sampled) -> Array:
    grids = [np.linspace(*span, POINTS) for span in SPANS]
    if isinstance(curves, Sampled):
        given = (curves.active, curves.passive, curves.velocity, curves.tendon)
        even = np.linspace(0, 1, POINTS)
        return np.array([np.interp(even, np.linspace(0, 1, len(y)), y) for y in given])
    length, _, speed, strain = grids
    active = np.exp(-((length - 1) ** 2) / curves.active_width)
    stretch = curves.passive_shape * np.maximum(0, length - 1) / curves.passive_strain
    passive = np.expm1(stretch) / math.expm1(curves.passive_shape)

    bend, most = curves.shortening_shape, curves.lengthening_force
    shortening, lengthening = np.minimum(speed, 0), (2 + 2 / bend) * np.maximum(speed, 0)
    velocity = (1 + shortening) / (1 - shortening / bend)
    velocity *= (lengthening * most + most - 1) / (lengthening + most - 1)

    # The toe ends where its slope meets the line that reaches full force at `tendon_strain`.
    steepness = TOE_FORCE * TOE_SHAPE / -math.expm1(-TOE_SHAPE)
    toe = curves.tendon_strain * steepness / (1 - TOE_FORCE + steepness)
    tendon = TOE_FORCE * np.expm1(TOE_SHAPE * np.minimum(strain / toe, 1)) / math.expm1(TOE_SHAPE)
    tendon += steepness * np.maximum(strain / toe - 1, 0)
    return np.array([active, passive, velocity, tendon])


@kernel
def look_up(tables: Array, unit: int, curve: int, x: float) -> tuple[float, float]:
    """The value and its slope. Past its span a curve is level, which keeps every force bounded."""
    low, high = SPANS[curve]
    per_x = (POINTS - 1) / (high - low)
    place = (x - low) * per_x
    if not 0 < place < POINTS - 1:
        return tables[unit, curve, POINTS - 1 if place > 0 else 0], 0.0
    n = int(place)
    rise = tables[unit, curve, n + 1] - tables[unit, curve, n]
    return tables[unit, curve, n] + (place - n) * rise, rise * per_x
