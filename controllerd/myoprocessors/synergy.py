"""Muscle synergies: M ≈ W A with both non-negative, and τ̂ = Hₛ W⁺ m."""

import numpy as np
from pydantic import Field

from controllerd import settings
from controllerd.compiled import Array
from controllerd.errors import BadInput
from controllerd.myoprocessors.base import Myoprocessor, Problem, Shape
from controllerd.myoprocessors.linear import mix, shaped

SWEEPS = 200


class Synergy(Myoprocessor):
    class Settings(settings.Settings):
        synergies: list[list[float]] = Field(min_length=1)
        """Wᵀ: a row for each synergy, a column for each muscle."""
        gains_nm: list[list[float]]

    class Options(settings.Settings):
        synergies: int | None = Field(None, ge=1, description="By default, two for each torque")

    replay_state = ("_gains",)

    def __init__(self, settings: Settings, shape: Shape, rate_hz: float) -> None:
        count = len(settings.synergies)
        synergies = shaped("synergies", settings.synergies, count, shape.muscles)
        gains = shaped("gains_nm", settings.gains_nm, shape.torques, count)
        self._gains = gains @ np.linalg.pinv(synergies.T)

    @classmethod
    def fit(cls, problem: Problem) -> Settings:
        envelopes, _, torques = problem.measured()
        muscles, least = envelopes.shape[1], min(2 * torques.shape[1], envelopes.shape[1])
        count = problem.options.synergies or least
        if not least <= count <= muscles:
            raise BadInput(
                f"synergies must be from {least}, two a joint, to {muscles}, one a muscle"
            )
        synergies = factorise(envelopes, count)
        gains = np.linalg.lstsq(envelopes @ np.linalg.pinv(synergies), torques)[0]
        return cls.Settings(synergies=synergies.tolist(), gains_nm=gains.T.tolist())

    def run(self, envelopes: Array, angles: Array, torques: Array) -> None:
        mix(self._gains, envelopes, torques)


def factorise(envelopes: Array, count: int) -> Array:
    """Synergies of unit length, by hierarchical alternating least squares from a fixed start."""
    synergies = np.abs(np.linalg.svd(envelopes, full_matrices=False)[2][:count]) + 1e-3
    courses = synergies @ envelopes.T / count
    for _ in range(SWEEPS):
        for free, fixed, data in (courses, synergies, envelopes.T), (synergies, courses, envelopes):
            gram, target = fixed @ fixed.T, fixed @ data
            for k in range(count):
                free[k] = np.maximum(1e-12, free[k] + (target[k] - gram[k] @ free) / gram[k, k])
    return synergies / np.linalg.norm(synergies, axis=1, keepdims=True)
