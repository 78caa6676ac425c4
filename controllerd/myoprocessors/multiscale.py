"""Our own model: each muscle at several time scales and powers, and a small network on those.

For each power p, aₖ = mₖ^p is a muscle's envelope after k lags, and τ̂ₚ = Σ w · aₖ · b + v · |W a|,
where b is 1, an angle or a speed. The estimate is the mean of the τ̂ₚ. The network has no biases, so
silent muscles give no torque, and past the calibrated efforts it goes on as a power law. W is drawn
at random, which leaves a linear fit.
"""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from controllerd import settings
from controllerd.compiled import Array, Records, allocating_kernel, kernel
from controllerd.dsp.features import dot
from controllerd.dsp.filters import lag, lag_weights
from controllerd.errors import BadInput
from controllerd.myoprocessors import pose
from controllerd.myoprocessors.base import Problem, Shape
from controllerd.myoprocessors.compiled import Call, Compiled
from controllerd.myoprocessors.conditions import parts
from controllerd.myoprocessors.linear import packed, shaped, unpacked
from controllerd.myoprocessors.ridge import hedged_ridge
from controllerd.settings import Positive

LAGS_S = np.array([0.025, 0.05, 0.1, 0.2, 0.4, 0.8])
POWERS = np.array([0.25, 0.5, 0.75, 1.0])
KNEE = 0.02
"""Of MVC. Below it a power law runs straight, or it would blow the noise of rest up."""
UNITS, UNIT_SIZE = 64, 1.5
"""For each power: how many the network has, and their size together against the activations'."""
HEADROOM = 4.0
"""The estimate stops at so many times the largest torque of the calibration."""
PROBES_MVC = (0.05, 0.2, 0.6)
MAX_ROWS, MAX_TERMS, MAX_PARTS = 6000, 1000, 6


class Multiscale(Compiled):
    class Options(settings.Settings):
        longest_lag_ms: float = Field(2000.0, ge=0, description="Of all the lags in series")

    class Settings(pose.Scales):
        lags_s: list[Annotated[float, Field(ge=1e-3)]] = Field(max_length=8)
        units: int = Field(ge=0, le=256)
        max_nm: list[Positive]
        network: str
        """W: by power, then by unit, then by muscle and lag. Both are packed."""
        weights_nm: str
        """By power and torque: w by muscle, lag and gain; then v."""

    uses_angles = "if given"
    tracks_drift = "of envelopes"
    replay_state = ("memory",)

    def __init__(self, settings: Settings, shape: Shape, rate_hz: float) -> None:
        stages, gains = len(settings.lags_s) + 1, np.ones(1 + 2 * shape.angles)
        inputs = shape.muscles * stages
        terms = inputs * len(gains) + settings.units
        self.angle_ranges = settings.ranges
        self._fitted = (
            shaped("max_nm", settings.max_nm, shape.torques),
            unpacked("network", settings.network, len(POWERS), settings.units, inputs),
            unpacked("weights_nm", settings.weights_nm, len(POWERS), shape.torques, terms),
        )
        self._terms = np.empty(terms)
        self.memory = (
            np.array([lag_weights(1 / rate_hz, s) for s in (pose.SPEED_LAG_S, *settings.lags_s)]),
            settings.joints(shape.angles),
            np.full((shape.muscles, stages), np.nan),
            gains,
            np.empty((len(POWERS), inputs)),
        )

    def call(self, envelopes: Array, angles: Array, torques: Array) -> Call:
        return (_run, envelopes, angles, torques, *self._fitted, self._terms, self.memory)

    @classmethod
    def fit(cls, problem: Problem) -> Settings:
        rows = _Rows(problem)
        signs, networks, weights = pose.known_signs(problem), [], []
        for power, activations in enumerate(rows.activations):
            network = _random_network(activations, np.random.default_rng(power))
            sides = [rows.held(power, network, each) for each in signs]
            terms = _terms(activations, rows.gains, network)
            weights.append(hedged_ridge(terms, rows.torques, rows.parts, sides)[1].T / len(POWERS))
            networks.append(network)
        fitted = {"network": packed(np.array(networks)), "weights_nm": packed(np.array(weights))}
        return rows.unfitted.model_copy(update=fitted | {"units": UNITS})


def quick_error(problem: Problem) -> float:
    """Of the square roots alone, on parts left out: enough to tell one EMG chain from another."""
    rows = _Rows(problem, with_angles=False)
    roots = rows.activations[1]
    free = [np.empty((0, roots.shape[1]))] * rows.torques.shape[1]
    return hedged_ridge(roots, rows.torques, rows.parts, free)[0]


class _Rows:
    """A problem's samples as the kernels see them, thinned to keep the fit quick."""

    def __init__(self, problem: Problem, with_angles: bool = True) -> None:
        torques, shape = problem.measured()[2], problem.shape
        options = problem.options or Multiscale.Options()
        lags = LAGS_S[np.cumsum(LAGS_S).round(6) <= options.longest_lag_ms / 1000]
        count = shape.muscles * (len(lags) + 1) * (1 + 2 * shape.angles)
        if with_angles and count > MAX_TERMS:
            raise BadInput(
                f"{count} terms are over the {MAX_TERMS} allowed; choose fewer angles or muscles"
            )
        self.unfitted = Multiscale.Settings(
            **pose.scales_of(problem),
            lags_s=lags.tolist(),
            units=0,
            max_nm=(HEADROOM * np.abs(torques).max(axis=0)).tolist(),
            network="",
            weights_nm=packed(np.zeros(len(POWERS) * shape.torques * count)),
        )
        self._shape, stride = shape, math.ceil(len(torques) / MAX_ROWS)
        activations, gains, before = [], [], 0
        for example in problem.examples:
            known = np.isfinite(example.torques).all(axis=1)
            wanted = known & ((before + np.cumsum(known) - 1) % stride == 0)
            some = self._activate(example.envelopes, example.angles, example.rate_hz, wanted)
            activations.append(some[0])
            gains.append(some[1])
            before += known.sum()
        self.activations = np.concatenate(activations).swapaxes(0, 1)
        self.gains, self.torques = np.vstack(gains), torques[::stride]
        self.parts = parts([e.torques for e in problem.examples], MAX_PARTS)[::stride]

    def held(self, power: int, network: Array, signs: Array) -> Array:
        """Rows C, so that C w ≥ 0 keeps each known muscle, and each side, pulling its own way."""
        if not signs.any():
            return _terms(self.activations[power, :0], self.gains[:0], network)
        alone = np.diag(np.abs(signs))[signs != 0]
        sets = np.vstack([alone, signs > 0, signs < 0])
        levels = np.vstack([level * sets[sets.any(axis=1)] for level in PROBES_MVC])
        still, first = np.zeros((1, self._shape.angles)), np.ones(1, bool)
        steady = [self._activate(row[None], still, 100.0, first)[0][0, power] for row in levels]
        corners = pose.held_gains(self._shape.angles)
        terms = _terms(
            np.repeat(steady, len(corners), axis=0), np.tile(corners, (len(steady), 1)), network
        )
        return np.sign(levels @ signs).repeat(len(corners))[:, None] * terms

    def _activate(
        self, envelopes: Array, angles: Array, rate_hz: float, wanted: np.ndarray
    ) -> tuple[Array, Array]:
        state = Multiscale(self.unfitted, self._shape, rate_hz).memory
        gains, activations = (np.empty((wanted.sum(), *part.shape)) for part in state[-2:])
        _activate_along(envelopes, angles, wanted, activations, gains, *state)
        return activations, gains


def _terms(activations: Array, gains: Array, network: Array) -> Array:
    count = activations.shape[1] * gains.shape[1]
    linear = (activations[:, :, None] * gains[:, None, :]).reshape(len(gains), count)
    return np.hstack([linear, np.abs(activations @ network.T)])


def _random_network(activations: Array, rng: np.random.Generator) -> Array:
    """Each unit bends at one of the samples, so that none is wasted where there is no data."""
    effort = activations.sum(axis=1)
    bends = activations[rng.choice(len(effort), UNITS, p=effort / effort.sum())]
    bends /= np.linalg.norm(bends, axis=1, keepdims=True)
    network = rng.normal(size=bends.shape)
    network -= bends * (network * bends).sum(axis=1, keepdims=True)
    sizes = np.linalg.norm(activations @ network.T, axis=0) / np.linalg.norm(activations)
    # Where all the samples are in line, a unit sees only rounding, which must not be scaled up.
    return network * (UNIT_SIZE / math.sqrt(UNITS) / sizes.clip(0.02))[:, None]


_FOOT = KNEE**POWERS
_SCALE = 1 / ((1 + KNEE) ** POWERS - _FOOT)


@kernel
def _activate(
    envelopes: Array,
    angles: Array,
    lags: Array,
    joints: Records,
    stages: Array,
    gains: Array,
    activations: Array,
) -> None:
    """One sample's gains, and its activations at each power. The first finds every lag at rest."""
    pose.follow_pose(angles, joints, lags[0], gains)
    for m in range(len(stages)):
        before, now = 0.0, envelopes[m]
        for k in range(stages.shape[1]):
            old = now if math.isnan(stages[m, k]) else stages[m, k]
            if k:
                now = lag(old, before, now, lags[k, 0], lags[k, 1])
            if now < 1e-12:  # numbers that fade for ever become slow to work with
                now = 0.0
            before, stages[m, k] = old, now
            whole = now + KNEE
            half = math.sqrt(whole)
            quarter = math.sqrt(half)
            for p, value in enumerate((quarter, half, half * quarter, whole)):
                active = (value - _FOOT[p]) * _SCALE[p]
                activations[p, m * stages.shape[1] + k] = active if now else 0.0


@allocating_kernel
def _activate_along(
    envelopes: Array, angles: Array, wanted: Array, activations: Array, gains: Array, *state: Array
) -> None:
    row = 0
    for n in range(len(envelopes)):
        _activate(envelopes[n], angles[n], *state)
        if wanted[n]:
            for g, gain in enumerate(state[3]):
                gains[row, g] = gain
            for (p, i), active in np.ndenumerate(state[4]):
                activations[row, p, i] = active
            row += 1


@kernel
def _run(
    envelopes: Array,
    angles: Array,
    torques: Array,
    most: Array,
    network: Array,
    weights: Array,
    terms: Array,
    state: tuple[Array, ...],
) -> None:
    gains, activations = state[3], state[4]
    linear = activations.shape[1] * len(gains)
    for n in range(len(envelopes)):
        _activate(envelopes[n], angles[n], *state)
        for t in range(len(most)):
            torques[n, t] = 0.0
        for p in range(len(activations)):
            active = activations[p]
            for i in range(len(active)):
                for g in range(len(gains)):
                    terms[i * len(gains) + g] = active[i] * gains[g]
            for unit in range(network.shape[1]):
                terms[linear + unit] = abs(dot(network[p, unit], active, 0))
            for t in range(len(most)):
                torques[n, t] += dot(weights[p, t], terms, 0)
        for t in range(len(most)):
            if abs(torques[n, t]) > most[t]:
                torques[n, t] = math.copysign(most[t], torques[n, t])
