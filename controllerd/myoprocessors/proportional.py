"""τ̂ = R(q)ᵀ diag(F) m, in which no moment arm changes sign."""

from typing import Literal

import numpy as np
import scipy
from pydantic import Field

from controllerd import settings
from controllerd.compiled import Array, Records, kernel, records
from controllerd.errors import BadInput
from controllerd.myoprocessors import anatomy, normative_arm
from controllerd.myoprocessors.base import Problem, Shape
from controllerd.myoprocessors.compiled import Call, Compiled
from controllerd.myoprocessors.linear import shaped

DEGREES = {"constant": 0, "normative": 5, "fitted": 3}


class Proportional(Compiled):
    """Each F·R is a Bernstein polynomial in its joint's angle: it has its coefficients' sign."""

    class Settings(settings.Settings):
        gains_nm: list[list[list[float]]] = Field(min_length=1)
        """For each torque, for each muscle, the coefficients."""
        joint_angles: list[int]
        """For each torque the index of its angle, or −1 for none."""
        ranges_rad: list[list[float]]

    class Options(settings.Settings):
        geometry: Literal["constant", "normative", "fitted"] | None = Field(
            None, description="By default fitted; or with no angles, constant"
        )
        ridge: float = Field(1e-3, ge=0)

    uses_angles = "if given"

    def __init__(self, settings: Settings, shape: Shape, rate_hz: float) -> None:
        terms = max([1, *map(len, settings.gains_nm[0])])
        self._gains = shaped("gains_nm", settings.gains_nm, shape.torques, shape.muscles, terms)
        angles = shaped("joint_angles", settings.joint_angles, shape.torques)
        low, high = shaped("ranges_rad", settings.ranges_rad, shape.torques, 2).T
        if (angles >= shape.angles).any() or (high <= low).any():
            raise BadInput("joint_angles or ranges_rad do not suit the model's angles")
        self._joints = records(shape.torques, angle=angles, low=low, span=high - low)
        self.angle_ranges = {
            int(a): (lo, hi) for a, lo, hi in zip(angles, low, high, strict=True) if a >= 0
        }

    @classmethod
    def fit(cls, problem: Problem) -> Settings:
        """Ridge regression with weights that are not negative: a quadratic programme."""
        envelopes, angles, torques = problem.measured()
        geometry = problem.options.geometry or ("fitted" if problem.angles else "constant")
        own = [-1] * len(problem.torques) if geometry == "constant" else _own_angles(problem)
        ranges = [
            [angles[:, a].min(), angles[:, a].max() + 1e-6] if a >= 0 else [0.0, 1.0] for a in own
        ]
        candidates = _candidates(problem, geometry, ranges)
        shape = Shape(envelopes.shape[1], angles.shape[1], torques.shape[1])

        def settings_of(gains: Array) -> Proportional.Settings:
            bounds = np.array(ranges).tolist()
            return cls.Settings(gains_nm=gains.tolist(), joint_angles=own, ranges_rad=bounds)

        design = np.empty((len(candidates), *torques.shape))
        for candidate, out in zip(candidates, design, strict=True):
            cls(settings_of(candidate), shape, 1.0).run(envelopes, angles, out)
        design = design.reshape(len(candidates), -1).T
        penalty = np.diag(np.sqrt(problem.options.ridge) * np.linalg.norm(design, axis=0))
        q, r = np.linalg.qr(np.vstack([design, penalty]))
        weights = scipy.optimize.nnls(
            r, q[: torques.size].T @ torques.ravel(), maxiter=100 * len(r)
        )[0]
        gains = np.tensordot(weights, candidates, 1)
        silent = ~gains.any(axis=(0, 2))
        problem.at_bound.extend(
            f"force of {problem.muscles[m]}" for m in np.flatnonzero(silent).tolist()
        )
        return settings_of(gains)

    def call(self, envelopes: Array, angles: Array, torques: Array) -> Call:
        return (_run, self._gains, self._joints, envelopes, angles, torques)


def _own_angles(problem: Problem) -> list[int]:
    """Each torque's angle: by name, or else by its place in the list."""
    own = []
    for place, torque in enumerate(problem.torques):
        joint = anatomy.joint_in(torque)
        named = [a for a, name in enumerate(problem.angles) if torque.startswith(name)]
        named += [
            a for a, name in enumerate(problem.angles) if joint and anatomy.joint_in(name) == joint
        ]
        if not named and len(problem.angles) != len(problem.torques):
            raise BadInput(f"no angle goes with {torque!r}; give --angle one for each torque")
        own.append(named[0] if named else place)
    return own


def _candidates(problem: Problem, geometry: str, ranges: list[list[float]]) -> Array:
    """Sets of gains, of which any sum with weights that are not negative is allowed."""
    terms, muscles = DEGREES[geometry] + 1, len(problem.muscles)
    try:
        arms = _normative_arms(problem, ranges if geometry == "normative" else None)
    except BadInput:
        if geometry == "normative":
            raise
        envelopes, _, torques = problem.measured()  # not an arm: the data must tell the signs
        signs = np.sign(np.linalg.lstsq(envelopes, torques)[0].T)
    else:
        if geometry != "fitted":
            return np.eye(muscles)[:, None, :, None] * arms
        signs = np.sign(arms[..., 0])
    every = np.eye(signs.size * terms).reshape(-1, *signs.shape, terms) * signs[..., None]
    return every[every.any(axis=(1, 2, 3))]


def _normative_arms(problem: Problem, ranges: list[list[float]] | None) -> Array:
    """(torques, channels, terms). With no ranges, one term: the moment arm at the neutral pose."""
    joints = normative_arm.joints(problem, list(problem.torques))
    terms = DEGREES["normative"] + 1 if ranges else 1
    nodes, basis = np.linspace(0, 1, terms), np.empty((terms, terms))
    for node, row in zip(nodes, basis, strict=True):
        row[:] = [_bernstein(unit, node) for unit in np.eye(terms)]
    arms = np.zeros((len(joints), len(problem.muscles), terms))
    for name, channels in normative_arm.drivers(problem).items():
        muscle = normative_arm.MUSCLES[name]
        for t, joint in enumerate(joints):
            poses = (
                np.interp(nodes, [0, 1], ranges[t])
                if ranges
                else np.array([normative_arm.NEUTRAL[joint]])
            )
            torque = -muscle.force_n * muscle.slope(joint)(poses.clip(*normative_arm.RANGES[joint]))
            arms[t, channels] += np.linalg.solve(basis, torque) / len(channels)
    return arms


@kernel
def _bernstein(coefficients: Array, x: float) -> float:
    degree, total, binomial = len(coefficients) - 1, 0.0, 1.0
    for k in range(degree + 1):
        total += coefficients[k] * binomial * x**k * (1 - x) ** (degree - k)
        binomial *= (degree - k) / (k + 1)
    return total


@kernel
def _run(gains: Array, joints: Records, envelopes: Array, angles: Array, torques: Array) -> None:
    for n in range(len(envelopes)):
        for t in range(len(joints)):
            joint = joints[t]
            x = (angles[n, int(joint.angle)] - joint.low) / joint.span if joint.angle >= 0 else 0.0
            torques[n, t] = 0.0
            for m in range(gains.shape[1]):
                torques[n, t] += _bernstein(gains[t, m], min(max(x, 0.0), 1.0)) * envelopes[n, m]
