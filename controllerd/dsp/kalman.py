"""Angle, velocity and acceleration from an encoder, with jerk as the process noise."""

import math

import numpy as np
from pydantic import Field

from controllerd.compiled import Array, kernel
from controllerd.settings import Positive, Settings


class Kalman(Settings):
    """More jerk, or less noise, makes the estimate quicker and rougher."""

    noise_deg: Positive = Field(0.005, description="Standard deviation of one reading")
    jerk_deg_s3: Positive = Field(200_000.0, description="Standard deviation over one sample")

    @property
    def variances(self) -> tuple[float, float]:
        """Of the reading and of the jerk, in SI units."""
        return math.radians(self.noise_deg) ** 2, math.radians(self.jerk_deg_s3) ** 2


def kalman_states(joints: int) -> Array:
    """For each joint, the state (q, q̇, q̈) in row 0, its covariance in rows 1 to 3."""
    return np.zeros((joints, 4, 3))


@kernel
def restart(state: Array, angle: float, noise_variance: float) -> None:
    """Start afresh from one reading, at a speed and acceleration of unknown, human size."""
    state[:, :] = 0.0
    state[0, 0] = angle
    state[1, 0], state[2, 1], state[3, 2] = noise_variance, 1.0, 100.0


@kernel
def update(
    state: Array, angle: float, dt: float, noise_variance: float, jerk_variance: float
) -> None:
    """Predict `dt` ahead, then correct with the reading."""
    x, p = state[0], state[1:]
    half = dt * dt / 2
    for row in range(4):  # x ← F x and P ← P Fᵀ
        state[row, 0] += dt * state[row, 1] + half * state[row, 2]
        state[row, 1] += dt * state[row, 2]
    g = (dt * half / 3, half, dt)
    for j in range(3):  # P ← F P + G Gᵀ σ²
        p[0, j] += dt * p[1, j] + half * p[2, j]
        p[1, j] += dt * p[2, j]
        for i in range(3):
            p[i, j] += g[i] * g[j] * jerk_variance

    innovation, variance = angle - x[0], p[0, 0] + noise_variance
    cross = (p[0, 0], p[0, 1], p[0, 2])
    for i in range(3):
        x[i] += cross[i] / variance * innovation
        for j in range(i, 3):  # mirrored, or rounding would skew P over a long run
            p[i, j] -= cross[i] * cross[j] / variance
            p[j, i] = p[i, j]
