"""Our own model: NLMap with activation dynamics, and gains that vary with the pose and speed.

τ̂ = Σ w · aₖ · b, where aₖ is a muscle's activation after k lags, and b is 1, an angle or a speed.
Every term has an activation in it, so silent muscles give no torque, and the task cannot be learnt
from the movement alone. A muscle whose name tells its side of a joint may not, when held, pull for
the other side. Angles and speeds saturate near the range that was fitted.
"""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from controllerd.compiled import Array, Records, kernel
from controllerd.dsp.features import dot
from controllerd.dsp.filters import lag, lag_weights
from controllerd.errors import BadInput
from controllerd.myoprocessors import pose
from controllerd.myoprocessors.base import Problem, Shape
from controllerd.myoprocessors.compiled import Call, Compiled
from controllerd.myoprocessors.linear import shaped
from controllerd.myoprocessors.nlmap import curve
from controllerd.myoprocessors.ridge import cross_validated_ridge

LAGS_S = [0.03, 0.05, 0.1]
SHAPES = (0.0, -3.0)
MAX_TERMS = 2000


class Dynamic(Compiled):
    class Settings(pose.Scales):
        shape_factor: float = Field(ge=-10, le=0)
        lags_s: list[Annotated[float, Field(ge=1e-3)]] = Field(max_length=8)
        weights_nm: list[list[float]]
        """For each torque: by muscle, then by lag, then 1, the angles and their speeds."""

    uses_angles = "if given"
    tracks_drift = True
    replay_state = ("_state",)

    def __init__(self, settings: Settings, shape: Shape, rate_hz: float) -> None:
        self._factor, stages = settings.shape_factor, len(settings.lags_s) + 1
        self._terms = shape.muscles * stages * (1 + 2 * shape.angles)
        self._weights = shaped("weights_nm", settings.weights_nm, shape.torques, self._terms)
        self.angle_ranges = settings.ranges
        self._state = (
            np.array([lag_weights(1 / rate_hz, s) for s in (pose.SPEED_LAG_S, *settings.lags_s)]),
            settings.joints(shape.angles),
            np.full((shape.muscles, stages), np.nan),
            np.ones(1 + 2 * shape.angles),
        )
        self._row = np.empty(self._terms)

    @classmethod
    def fit(cls, problem: Problem) -> Settings:
        """Linear least squares. The shape and the ridge are chosen on stretches left out of it."""
        torques, shape = problem.measured()[2], problem.shape
        per_activation = 1 + 2 * shape.angles
        count = shape.muscles * (len(LAGS_S) + 1) * per_activation
        if count > MAX_TERMS:
            raise BadInput(f"{count} terms are over the {MAX_TERMS} allowed; choose fewer angles")
        unfitted = cls.Settings(
            shape_factor=0.0,
            lags_s=LAGS_S,
            **pose.scales_of(problem),
            weights_nm=[[0.0] * count] * shape.torques,
        )
        known = np.concatenate([np.isfinite(e.torques).all(axis=1) for e in problem.examples])
        candidates, sides = [], _sign_constraints(problem, shape)
        for factor in SHAPES:
            trial = unfitted.model_copy(update={"shape_factor": factor})
            terms = np.vstack(
                [
                    cls(trial, shape, e.rate_hz)._expand(e.envelopes, e.angles)
                    for e in problem.examples
                ]
            )[known]
            # A muscle that barely stirred must not be scaled up until its noise fits.
            size = np.sqrt(np.mean(terms[:, ::per_activation] ** 2, axis=0))
            size = np.maximum(size, 0.2 * np.median(size) + 1e-12).repeat(per_activation)
            error, weights = cross_validated_ridge(terms / size, torques, [c / size for c in sides])
            candidates.append(
                (error, trial.model_copy(update={"weights_nm": (weights.T / size).tolist()}))
            )
        return min(candidates, key=lambda candidate: candidate[0])[1]

    def call(self, envelopes: Array, angles: Array, torques: Array) -> Call:
        fitted = (self._weights, self._row, float(self._factor))
        return (_run, envelopes, angles, torques, *fitted, *self._state)

    def _expand(self, envelopes: Array, angles: Array) -> Array:
        terms = np.empty((len(envelopes), self._terms))
        _expand_along(envelopes, angles, terms, self._factor, *self._state)
        return terms


def _sign_constraints(problem: Problem, shape: Shape) -> list[Array]:
    """For each torque, rows C so that C w ≥ 0 keeps each known muscle on its side in any pose."""
    signs = pose.known_signs(problem)
    held = np.tile(pose.held_gains(shape.angles), len(LAGS_S) + 1)
    return [np.kron(np.diag(each)[each != 0], held) for each in signs]


@kernel
def _expand(
    envelopes: Array,
    angles: Array,
    terms: Array,
    factor: float,
    lags: Array,
    joints: Records,
    stages: Array,
    gains: Array,
) -> None:
    """One sample's terms. The first sample finds every lag at rest."""
    pose.follow_pose(angles, joints, lags[0], gains)
    term, full = 0, curve(factor, 1.0)
    for m in range(len(stages)):
        before, now = 0.0, curve(factor, envelopes[m]) / full
        for k in range(stages.shape[1]):
            old = now if math.isnan(stages[m, k]) else stages[m, k]
            if k:
                now = lag(old, before, now, lags[k, 0], lags[k, 1])
            before, stages[m, k] = old, now
            for gain in gains:
                terms[term] = now * gain
                term += 1


@kernel
def _expand_along(
    envelopes: Array,
    angles: Array,
    terms: Array,
    factor: float,
    lags: Array,
    joints: Records,
    stages: Array,
    gains: Array,
) -> None:
    for n in range(len(envelopes)):
        _expand(envelopes[n], angles[n], terms[n], factor, lags, joints, stages, gains)


@kernel
def _run(
    envelopes: Array,
    angles: Array,
    torques: Array,
    weights: Array,
    terms: Array,
    factor: float,
    lags: Array,
    joints: Records,
    stages: Array,
    gains: Array,
) -> None:
    for n in range(len(envelopes)):
        _expand(envelopes[n], angles[n], terms, factor, lags, joints, stages, gains)
        for t in range(len(weights)):
            torques[n, t] = dot(weights[t], terms, 0)
