"""Fits a Hill model by bounded least squares: by muscle group first, then muscle by muscle."""

import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
import scipy
from pydantic import Field

from controllerd.compiled import Array, Indices, Records, without_gil
from controllerd.myoprocessors.base import Example, Problem
from controllerd.myoprocessors.hill import geometry
from controllerd.myoprocessors.hill.arm import built_in_arm
from controllerd.myoprocessors.hill.contraction import contract, delay_lines, unit_table
from controllerd.myoprocessors.hill.curves import tabulate
from controllerd.myoprocessors.hill.imported import matched_osim
from controllerd.myoprocessors.hill.parameters import MAX_DELAY_S, Dynamics, Parameters
from controllerd.myoprocessors.hill.scaling import OSIM_HEIGHT_M, OSIM_MASS_KG, UNSCALED, Scale
from controllerd.settings import Settings

NUDGE = 1e-3
"""For derivatives, as a share of a parameter's range."""
GROUP_STEPS, MUSCLE_STEPS = 8, 14


class Options(Settings):
    osim: str | None = None
    scale: bool = Field(False, description="Scale the OpenSim model to the person's size")
    osim_height_m: float = Field(OSIM_HEIGHT_M, ge=0.8, le=2.3, description="Of its own person")
    osim_mass_kg: float = Field(OSIM_MASS_KG, ge=10, le=250)
    tendon: Literal["rigid", "elastic"] = "elastic"
    dynamics: Dynamics = "recursive"
    bounds: Literal["wide", "durandau"] = "wide"
    pennation: bool = Field(False, description="Fit it too")
    prior: float = Field(1e-3, ge=0, description="The pull toward the anatomy's own values")


class Knob(NamedTuple):
    """A column of the unit table to be fitted: as a factor on its value, or as the value itself."""

    column: str
    start: float
    low: float
    high: float
    is_factor: bool = True
    shared: bool = False


def knobs(options: Options) -> list[Knob]:
    narrow = options.bounds == "durandau"
    found = [
        Knob("force", 1, *((0.4, 1.4) if narrow else (0.05, 4.0))),
        Knob("fibre", 1, *((0.9, 1.1) if narrow else (0.75, 1.33))),
        Knob("slack", 1, *((1.0, 1.1) if narrow else (0.9, 1.1))),
        Knob("shape", -1.0, -3.0, 0.0, is_factor=False),
    ]
    found += [Knob("sin_pennation", 1, 0.5, 1.3)] * options.pennation
    lags = {"first-order": (0.01, 0.04), "opensim": (0.015, 0.05), "recursive": (0.02, 0.04)}
    for column, start in zip(("lag_1", "lag_2"), lags.get(options.dynamics, (0.04,)), strict=False):
        found.append(Knob(column, start, 0.005, 0.15, is_factor=False, shared=True))
    if options.dynamics == "recursive":
        found.append(Knob("delay", 0.01, 0.0, 0.8 * MAX_DELAY_S, is_factor=False, shared=True))
    return found


def mixing(parameters: Parameters, channels: int) -> Array:
    """(units, channels): each unit's drive is the mean of its channels."""
    weights = np.zeros((len(parameters.units), channels))
    for row, unit in zip(weights, parameters.units, strict=True):
        row[unit.channels] = 1 / len(unit.channels)
    return weights


def fit(problem: Problem) -> Parameters:
    options: Options = problem.options
    anatomy = matched_osim(Path(options.osim), problem) if options.osim else built_in_arm(problem)
    scale = UNSCALED
    if options.osim and options.scale:
        scale = Scale(
            problem.height_m / options.osim_height_m, problem.mass_kg / options.osim_mass_kg
        )
    units = [
        scale.unit(unit).model_copy(update={"elastic": options.tendon == "elastic"})
        for unit in anatomy.units
    ]
    anatomy = anatomy.model_copy(update={"units": units, "dynamics": options.dynamics})
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        search = Search(anatomy, problem, pool)
        values = np.array([[knob.start] * len(units) for knob in search.knobs], float)
        values = search.improve(values, search.groups(), GROUP_STEPS)
        values = search.improve(values, np.arange(len(units)), MUSCLE_STEPS)
    for knob, row in zip(search.knobs, values, strict=True):
        stuck = np.minimum(row - knob.low, knob.high - row) < 0.005 * (knob.high - knob.low)
        if knob.column not in ("shape", "delay"):  # for these, a bound is an ordinary answer
            owners = (
                ["all muscles"] * int(stuck[0])
                if knob.shared
                else [units[n].name for n in np.flatnonzero(stuck)]
            )
            problem.at_bound.extend(f"{knob.column} of {owner}" for owner in owners)
    return _with_table(anatomy, search.table(values, 100.0))


def _with_table(anatomy: Parameters, table: Records) -> Parameters:
    units = [
        unit.model_dump()
        | {
            "force_n": float(row["force"]),
            "fibre_m": float(row["fibre"]),
            "slack_m": float(row["slack"]),
            "pennation_deg": float(np.degrees(np.arcsin(min(row["sin_pennation"], 0.98)))),
            "shape_factor": float(row["shape"]),
            "time_constants_s": [float(row["lag_1"]), float(row["lag_2"])],
            "delay_s": float(row["delay"]),
        }
        for unit, row in zip(anatomy.units, table, strict=True)
    ]
    return Parameters.model_validate(anatomy.model_dump() | {"units": units})


class Search:
    """`values` is (knobs, units). No unit affects another, so one run of all of them with a knob
    nudged gives that knob's derivative for every unit.
    """

    def __init__(self, anatomy: Parameters, problem: Problem, pool: ThreadPoolExecutor) -> None:
        self._anatomy, self._problem, self._pool = anatomy, problem, pool
        self.knobs = knobs(problem.options)
        self._curves = np.array([tabulate(unit.curves) for unit in anatomy.units])
        packed = geometry.pack(anatomy.units)
        self._inputs, arms = [], []
        for example in problem.examples:
            shapes = np.zeros((len(example.angles), len(anatomy.units), len(problem.angles) + 1))
            geometry.measure_along(*packed, example.angles, shapes)
            drives = mixing(anatomy, len(problem.muscles)) @ example.envelopes.T
            self._inputs.append((drives, np.ascontiguousarray(shapes[..., -1].T), example.rate_hz))
            arms.append(shapes[..., anatomy.moments_about].transpose(1, 0, 2))
        self._arms = np.concatenate(arms, axis=1)  # units, samples, torques
        reference = np.vstack([example.torques for example in problem.examples])
        known = np.isfinite(reference)
        self._reference = np.where(known, reference, 0.0)
        self._weights = known / (np.nanstd(reference, axis=0) * np.sqrt(known.sum()))

    def groups(self) -> Indices:
        """Units that pull the same way about the same joints."""
        arms = self._arms.mean(axis=1)
        return np.unique(np.sign(arms.round(4)), axis=0, return_inverse=True)[1].ravel()

    def table(self, values: Array, rate_hz: float) -> Records:
        # One step a sample: the steps are second-order accurate, and a fit takes many runs.
        table = unit_table(self._anatomy.units, self._anatomy.dynamics, rate_hz, max_step_s=0.0101)
        for knob, row in zip(self.knobs, values, strict=True):
            table[knob.column] = table[knob.column] * row if knob.is_factor else row
        if self._anatomy.dynamics == "critically-damped":
            table["lag_2"] = table["lag_1"]
        return table

    def improve(self, values: Array, groups: Indices, steps: int) -> Array:
        """Units of one group move together."""
        owners = [0 * groups if knob.shared else groups for knob in self.knobs]
        free = [(k, owner == g) for k, owner in enumerate(owners) for g in np.unique(owner)]
        start, low, high = np.array([self.knobs[k][1:4] for k, _ in free], float).T
        pull = (
            np.sqrt(self._problem.options.prior * np.array([who.mean() for _, who in free]))
            / (high - low)
            * 4
        )
        last: dict[bytes, Array] = {}

        def spread(x: Array) -> Array:
            out = np.empty_like(values)
            for value, (k, who) in zip(x, free, strict=True):
                out[k, who] = value
            return out

        def forces(x: Array) -> Array:
            if x.tobytes() not in last:
                last.clear()
                last[x.tobytes()] = self._forces(spread(x))
            return last[x.tobytes()]

        # Rotated so that the residual lies along the first axis, the problem keeps its cost and
        # its steps, and has a row for each unknown in place of one for each sample.
        def residuals(x: Array) -> Array:
            errors = np.r_[self._error(self._torque(forces(x))), pull * (x - start)]
            return np.r_[np.linalg.norm(errors), np.zeros(len(x))]

        def jacobian(x: Array) -> Array:
            slopes, torque = self._slopes(spread(x), forces(x)), self._torque(forces(x))
            changes = (self._torque(slopes[k], who) for k, who in free)
            base = self._error(torque)
            columns = [(self._error(torque + 1e-6 * change) - base) / 1e-6 for change in changes]
            data, prior = np.array([base, *columns]), np.vstack([pull * (x - start), np.diag(pull)])
            gram = data @ data.T + prior @ prior.T
            return np.linalg.cholesky(gram + np.diag(1e-10 * gram.diagonal() + 1e-30)).T[:, 1:]

        first = np.array([values[k, who].mean() for k, who in free]).clip(low, high)
        found = scipy.optimize.least_squares(
            residuals, first, jacobian, (low, high), x_scale=high - low, ftol=1e-3, max_nfev=steps
        )
        return spread(found.x)

    def _forces(self, values: Array) -> Array:
        """(units, samples)."""
        parts = []
        for drives, lengths, rate_hz in self._inputs:
            table, forces = self.table(values, rate_hz), np.empty_like(drives)
            run = (table, self._curves, delay_lines(table), drives, lengths, forces)
            list(
                self._pool.map(
                    _contract_along, range(len(table)), *([part] * len(table) for part in run)
                )
            )
            parts.append(forces)
        return np.hstack(parts)

    def _slopes(self, values: Array, forces: Array) -> list[Array]:
        slopes = [forces / values[0, :, None]]  # force is the first knob, and a plain factor
        for k, knob in list(enumerate(self.knobs))[1:]:
            step = NUDGE * (knob.high - knob.low) * (-1 if knob.column == "shape" else 1)
            nudged = values.copy()
            nudged[k] += step
            slopes.append((self._forces(nudged) - forces) / step)
        return slopes

    def _torque(self, forces: Array, who: Any = slice(None)) -> Array:
        return np.einsum("un,unt->nt", forces[who], self._arms[who])

    def _error(self, torque: Array) -> Array:
        angle_error = self._problem.angle_error
        if angle_error is None:
            return (self._weights * (torque - self._reference)).ravel()
        examples: list[Example] = list(self._problem.examples)
        parts = np.split(torque, np.cumsum([len(example.angles) for example in examples])[:-1])
        spread = np.vstack([example.angles for example in examples]).std() * np.sqrt(len(torque))
        return np.concatenate(list(map(angle_error, examples, parts))) / spread


@without_gil
def _contract_along(
    unit: int,
    table: Records,
    curves: Array,
    lines: Array,
    drives: Array,
    lengths: Array,
    forces: Array,
) -> None:
    # Off other threads' cache lines.
    own = table[unit : unit + 1].copy()
    line = lines[unit : unit + 1].copy()
    own_curves = curves[unit : unit + 1].copy()
    for n in range(drives.shape[1]):
        forces[unit, n] = contract(own, own_curves, line, 0, drives[unit, n], lengths[unit, n])
