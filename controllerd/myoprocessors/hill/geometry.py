"""Muscle-tendon lengths, and from the same function their moment arms."""

from collections.abc import Sequence

import numpy as np

from controllerd.compiled import Array, Records, kernel, records
from controllerd.myoprocessors.hill.parameters import MAX_AXES, MAX_POWER, Unit


def pack(units: Sequence[Unit]) -> tuple[Records, Array, Array]:
    """The leading arguments of `measure`: a row for each length, then each moment arm of its own.

    Unused axes come first, where they cost nothing.
    """
    functions = [(n, -1, unit.geometry) for n, unit in enumerate(units)]
    for n, unit in enumerate(units):
        functions += [
            (n, a.angle, arm) for a, arm in zip(unit.geometry.axes, unit.moment_arms, strict=False)
        ]
    blank = {
        "angle": -1,
        "low": 0,
        "high": 0,
        "size": 1,
        "spline": 0,
        "offset": 0,
        "unit": 0,
        "gives": 0,
    }
    axes = records(len(functions) * MAX_AXES, **blank).reshape(-1, MAX_AXES)
    values, offset = [geometry.values for _, _, geometry in functions], 0
    for row, (unit_number, gives, geometry), coefficients in zip(
        axes, functions, values, strict=True
    ):
        for place, axis in enumerate(geometry.axes, MAX_AXES - len(geometry.axes)):
            row[place] = (axis.angle, axis.low_rad, axis.high_rad, axis.size, 0, 0, 0, 0)
        row["spline"], row["offset"] = geometry.kind == "spline", offset
        row["unit"], row["gives"] = unit_number, gives
        offset += len(coefficients)
    return axes, np.concatenate(values), np.zeros((MAX_AXES, 2, MAX_POWER + 1))


@kernel
def _basis(axes: Records, row: int, k: int, angles: Array, out: Array) -> tuple[int, int]:
    """Fill out[k] with values and slopes. Returns the first coefficient, and how many matter."""
    axis = axes[row, k]
    size = int(axis.size)
    if axis.angle < 0:
        out[k, 0, 0], out[k, 1, 0] = 1.0, 0.0
        return 0, 1
    q = angles[int(axis.angle)]
    q = min(q, axis.high) if q > axis.low else axis.low  # in this order, NaN is held in range too
    if not axis.spline:
        out[k, 0, 0], out[k, 1, 0] = 1.0, 0.0
        for n in range(1, size):
            out[k, 0, n], out[k, 1, n] = q * out[k, 0, n - 1], n * out[k, 0, n - 1]
        return 0, size
    per_rad = (size - 3) / (axis.high - axis.low)
    first = min(int((q - axis.low) * per_rad), size - 4)
    t = (q - axis.low) * per_rad - first
    s = 1 - t
    out[k, 0, 0], out[k, 1, 0] = s * s * s / 6, -s * s / 2 * per_rad
    out[k, 0, 1], out[k, 1, 1] = 2 / 3 - t * t * (1 - t / 2), t * (1.5 * t - 2) * per_rad
    out[k, 0, 2], out[k, 1, 2] = 2 / 3 - s * s * (1 - s / 2), s * (2 - 1.5 * s) * per_rad
    out[k, 0, 3], out[k, 1, 3] = t * t * t / 6, t * t / 2 * per_rad
    return first, 4


@kernel
def measure(axes: Records, coefficients: Array, basis: Array, angles: Array, out: Array) -> None:
    """A unit's row of `out` gets r = −∂L/∂q for each angle, and last the length L."""
    for row in range(len(axes)):
        a0, na = _basis(axes, row, 0, angles, basis)
        b0, nb = _basis(axes, row, 1, angles, basis)
        c0, nc = _basis(axes, row, 2, angles, basis)
        d0, nd = _basis(axes, row, 3, angles, basis)
        sb, sc, sd = int(axes[row, 1].size), int(axes[row, 2].size), int(axes[row, 3].size)
        total = by_a = by_b = by_c = by_d = 0.0
        for a in range(na):
            for b in range(nb):
                for c in range(nc):
                    at = (
                        int(axes[row, 0].offset)
                        + (((a0 + a) * sb + b0 + b) * sc + c0 + c) * sd
                        + d0
                    )
                    value = slope = 0.0
                    for d in range(nd):
                        value += coefficients[at + d] * basis[3, 0, d]
                        slope += coefficients[at + d] * basis[3, 1, d]
                    wa, wb, wc = basis[0, 0, a], basis[1, 0, b], basis[2, 0, c]
                    total += wa * wb * wc * value
                    by_a += basis[0, 1, a] * wb * wc * value
                    by_b += wa * basis[1, 1, b] * wc * value
                    by_c += wa * wb * basis[2, 1, c] * value
                    by_d += wa * wb * wc * slope
        owner, gives = int(axes[row, 0].unit), int(axes[row, 0].gives)
        for k, by_k in enumerate((by_a, by_b, by_c, by_d)):
            if gives < 0 <= axes[row, k].angle:
                out[owner, int(axes[row, k].angle)] = -by_k
        out[owner, gives] = total


@kernel
def measure_along(
    axes: Records, coefficients: Array, basis: Array, angles: Array, out: Array
) -> None:
    for n in range(len(angles)):
        measure(axes, coefficients, basis, angles[n], out[n])
