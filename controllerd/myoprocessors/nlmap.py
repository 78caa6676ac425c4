"""The non-linear map: a = (exp(A m) − 1)/(exp(A) − 1), then τ̂ = H a."""

import math
from typing import Annotated

import numpy as np
import scipy
from pydantic import Field

from controllerd import settings
from controllerd.compiled import Array, kernel
from controllerd.myoprocessors.base import Problem, Shape
from controllerd.myoprocessors.compiled import Call, Compiled
from controllerd.myoprocessors.linear import shaped

SHAPE_BOUNDS = (-3.0, -1e-6)
STARTS = (-0.3, -1.5, -2.7)
SCOUT_ROWS = 800


class NLMap(Compiled):
    class Settings(settings.Settings):
        gains_nm: list[list[float]]
        shape_factors: list[Annotated[float, Field(ge=-10, le=0)]]
        """A, for each muscle. It is never positive, so that m > 1 saturates."""

    def __init__(self, settings: Settings, shape: Shape, rate_hz: float) -> None:
        self._gains = shaped("gains_nm", settings.gains_nm, shape.torques, shape.muscles)
        self._factors = shaped("shape_factors", settings.shape_factors, shape.muscles)

    @classmethod
    def fit(cls, problem: Problem) -> Settings:
        """For given A the best H is a linear fit, so the search is over A alone."""
        envelopes, _, torques = problem.measured()
        # The cost can have several minima: scout on a sample, and finish the best on everything.
        rows = np.random.default_rng(0).permutation(len(envelopes))[:SCOUT_ROWS]
        starts = (np.full(envelopes.shape[1], start) for start in STARTS)
        scouted = [_search(start, envelopes[rows], torques[rows]) for start in starts]
        best = min(scouted, key=lambda found: _cost_and_gradient(found, envelopes, torques)[0])
        factors = _search(best, envelopes, torques)
        steepest = np.flatnonzero(factors < SHAPE_BOUNDS[0] + 1e-3)
        problem.at_bound.extend(
            f"shape of {name}" for n, name in enumerate(problem.muscles) if n in steepest
        )
        gains = np.linalg.lstsq(activations(factors, envelopes), torques)[0]
        return cls.Settings(gains_nm=gains.T.tolist(), shape_factors=factors.tolist())

    def call(self, envelopes: Array, angles: Array, torques: Array) -> Call:
        return (_run, self._factors, self._gains, envelopes, torques)


def activations(factors: Array, envelopes: Array) -> Array:
    out = np.empty(envelopes.shape)
    _activate(factors, envelopes, out)
    return out


def _search(start: Array, envelopes: Array, torques: Array) -> Array:
    found = scipy.optimize.minimize(
        _cost_and_gradient,
        start,
        args=(envelopes, torques),
        jac=True,
        method="SLSQP",
        bounds=[SHAPE_BOUNDS] * len(start),
        options={"ftol": 1e-3},
    )
    return found.x.clip(*SHAPE_BOUNDS)


def _cost_and_gradient(factors: Array, envelopes: Array, torques: Array) -> tuple[float, Array]:
    """The logarithm of the squared error, so that the search stops at a relative precision."""
    a = activations(factors, envelopes)
    gains = np.linalg.lstsq(a.T @ a, a.T @ torques)[0]
    residual = a @ gains - torques
    error = float(np.vdot(residual, residual)) + 1e-16 * residual.size
    # H is at its optimum, so its own change adds nothing to the gradient. ∂a/∂A is
    # m (1 + a (e^A − 1))/(e^A − 1) less a multiple of a, to which the residual is orthogonal.
    slopes = (envelopes.T @ residual) / np.expm1(factors)[:, None] + (envelopes * a).T @ residual
    return 1000 * math.log(error), 2000 * (slopes * gains).sum(axis=1) / error


@kernel
def curve(factor: float, m: float) -> float:
    """The curve, before it is divided by its value at m = 1. At A = 0 it is a straight line."""
    return math.expm1(factor * m) if factor < -1e-12 else m


@kernel
def _activate(factors: Array, envelopes: Array, out: Array) -> None:
    for muscle in range(len(factors)):
        full = curve(factors[muscle], 1.0)
        for n in range(len(envelopes)):
            out[n, muscle] = curve(factors[muscle], envelopes[n, muscle]) / full


@kernel
def _run(factors: Array, gains: Array, envelopes: Array, torques: Array) -> None:
    torques[:, :] = 0.0
    for muscle in range(len(factors)):
        full = curve(factors[muscle], 1.0)
        for n in range(len(envelopes)):
            activation = curve(factors[muscle], envelopes[n, muscle]) / full
            for joint in range(len(gains)):
                torques[n, joint] += gains[joint, muscle] * activation
