"""Samples an OpenSim model, so that the result runs without OpenSim."""

import itertools
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from controllerd.compiled import Array
from controllerd.errors import BadInput, Failure, listed, suggest
from controllerd.files.text import read_text
from controllerd.myoprocessors.hill import geometry
from controllerd.myoprocessors.hill.osim_muscle import convert
from controllerd.myoprocessors.hill.parameters import (
    MAX_AXES,
    Axis,
    Geometry,
    Unit,
)
from controllerd.myoprocessors.linear import packed

MAX_MB = 50
INTERVALS = {1: 96, 2: 56, 3: 16, 4: 9}
"""Along each axis of a spline, by its number of axes."""
SAMPLES_AN_INTERVAL = {1: 3, 2: 2, 3: 1.5, 4: 1.4}
MOVES_M = 1e-6
ARM_TOLERANCE_M = {1: 5e-4, 2: 1e-3, 3: 2e-3, 4: 4e-3}
"""By the number of axes, as sampling moment arms is slow."""


class OsimModel:
    """Coordinates that are not named stay at their defaults, unless they are coupled."""

    def __init__(self, path: Path) -> None:
        if "<OpenSimDocument" not in read_text(path, MAX_MB)[:4000]:
            raise BadInput(f"{path} is not an OpenSim model; give an .osim file")
        try:
            import opensim
        except ImportError:
            raise Failure("reading .osim files needs OpenSim; `pip install opensim`") from None
        opensim.Logger.removeFileSink()
        opensim.Logger.setLevelString("Off")
        try:
            self._opensim, self._model = opensim, opensim.Model(str(path))
            for coordinate in self._model.getCoordinateSet():
                coordinate.set_locked(False)
                coordinate.set_clamped(False)
            self._state = self._model.initSystem()
        except RuntimeError as error:
            reason = " ".join(str(error).split())[:300]
            raise BadInput(f"OpenSim cannot load {path}: {reason}; mend it there") from None
        self.coordinates = {c.getName(): c for c in self._model.getCoordinateSet()}
        self.muscles = {m.getName(): m for m in self._model.getMuscles() if m.get_appliesForce()}
        self._couplers = self._find_couplers()
        self._sampled: dict[tuple[tuple[str, ...], tuple[str, ...]], list[Unit]] = {}

    def units(self, coordinates: Sequence[str], muscles: Sequence[str]) -> list[Unit]:
        """Those of the muscles that cross any of the coordinates, each driven by channel 0."""
        key = (tuple(coordinates), tuple(muscles))
        if key not in self._sampled:
            self._check_names(coordinates, muscles)
            crossed = self._crossed(coordinates, muscles)
            units: dict[str, Unit] = {}
            for axes in set(crossed.values()) - {()}:
                group = [muscle for muscle in muscles if crossed[muscle] == axes]
                lengths = self._splines(coordinates, axes, partial(self._lengths, muscles=group))
                for name, length in zip(group, lengths, strict=True):
                    unit = convert(self._opensim, self.muscles[name], length)
                    units[name] = self._with_true_arms(unit, coordinates, axes)
            self._sampled[key] = [units[name] for name in muscles if name in units]
        return self._sampled[key]

    def _check_names(self, coordinates: Sequence[str], muscles: Sequence[str]) -> None:
        for kind, names, known in (
            ("coordinate", coordinates, self.coordinates),
            ("muscle", muscles, self.muscles),
        ):
            for name in names:
                if name not in known:
                    raise BadInput(
                        f"the OpenSim model has no {kind} {name!r}; {suggest(name, known)}"
                    )
        for name in coordinates:
            if name in self._couplers:
                raise BadInput(f"{name!r} follows {listed(self._couplers[name][0])}; name that")
            if self.coordinates[name].getMotionType() == self._opensim.Coordinate.Translational:
                raise BadInput(f"{name!r} is a translation; name only angles")

    def _find_couplers(self) -> dict[str, tuple[list[str], Any]]:
        couplers = {}
        for constraint in self._model.getConstraintSet():
            coupler = self._opensim.CoordinateCouplerConstraint.safeDownCast(constraint)
            if constraint.get_isEnforced() and coupler:
                leaders = coupler.getIndependentCoordinateNames()
                names = [leaders.get(n) for n in range(leaders.getSize())]
                couplers[coupler.getDependentCoordinateName()] = (names, coupler)
            elif constraint.get_isEnforced():
                message = (
                    f"the constraint {constraint.getName()!r} is not a coupler, and is ignored"
                )
                warnings.warn(message, stacklevel=2)
        return couplers

    def _posed(self, names: Sequence[str], poses: Array) -> Iterator[Any]:
        """The model's state at each pose."""
        state, moved = self._state, [self.coordinates[name] for name in names]
        for pose in poses.tolist():
            for coordinate, value in zip(moved, pose, strict=True):
                coordinate.setValue(state, value, False)
            for follower, (leaders, coupler) in self._couplers.items():
                values = self._opensim.Vector(
                    [self.coordinates[n].getValue(state) for n in leaders]
                )
                scale = float(coupler.getPropertyByName("scale_factor").toString())
                value = scale * coupler.getFunction().calcValue(values)
                self.coordinates[follower].setValue(state, value, False)
            self._model.realizePosition(state)
            yield state
        for coordinate in moved:
            coordinate.setValue(state, coordinate.getDefaultValue(), False)

    def _lengths(self, names: Sequence[str], poses: Array, muscles: Sequence[str]) -> Array:
        paths = [self.muscles[name] for name in muscles]
        return np.array(
            [[p.getLength(state) for p in paths] for state in self._posed(names, poses)]
        )

    def _arms(self, names: Sequence[str], poses: Array, muscle: str) -> Array:
        arm, about = self.muscles[muscle].computeMomentArm, [self.coordinates[n] for n in names]
        return np.array([[arm(state, c) for c in about] for state in self._posed(names, poses)])

    def _with_true_arms(self, unit: Unit, names: Sequence[str], crossed: tuple[int, ...]) -> Unit:
        """Where a path leaves a wrapping surface or a via point, OpenSim's length can jump.

        The slope of such a length is no moment arm, so the arms get splines of their own.
        """
        path = self.muscles[unit.name].getGeometryPath()
        points = {point.getConcreteClassName() for point in path.getPathPointSet()}
        if not (path.getWrapSet().getSize() or "ConditionalPathPoint" in points):
            return unit
        low, high = np.transpose([self._range(name) for name in names])
        poses = np.random.default_rng(0).uniform(low, high, (200, len(names)))
        slopes = np.zeros((len(poses), 1, len(names) + 1))
        geometry.measure_along(*geometry.pack([unit]), poses, slopes)
        errors = (slopes[:, 0, :-1] - self._arms(names, poses, unit.name))[:, crossed]
        if np.sqrt(np.mean(errors**2)) < ARM_TOLERANCE_M[len(crossed)]:
            return unit
        arms = self._splines(names, crossed, partial(self._arms, muscle=unit.name))
        return unit.model_copy(update={"moment_arms": arms})

    def _range(self, name: str) -> tuple[float, float]:
        """Some models give a joint no real limits; then, a turn about its default."""
        coordinate = self.coordinates[name]
        low = coordinate.getRangeMin()
        high = coordinate.getRangeMax()
        middle = coordinate.getDefaultValue()
        return (low, high) if high - low <= 2.01 * math.pi else (middle - math.pi, middle + math.pi)

    def _crossed(self, names: Sequence[str], muscles: Sequence[str]) -> dict[str, tuple[int, ...]]:
        """For each muscle, which coordinates change its length, at any of a few poses."""
        low, high = np.transpose([self._range(name) for name in names])
        poses, others = np.random.default_rng(0).uniform(low, high, (2, 8, len(names)))
        before, moves = self._lengths(names, poses, muscles), []
        for axis in np.eye(len(names), dtype=bool):
            after = self._lengths(names, np.where(axis, others, poses), muscles)
            moves.append(np.abs(after - before).max(axis=0) > MOVES_M)
        crossed = {
            m: tuple(np.flatnonzero(row).tolist())
            for m, row in zip(muscles, np.transpose(moves), strict=True)
        }
        for muscle, axes in crossed.items():
            if len(axes) > MAX_AXES:
                raise BadInput(
                    f"{muscle} crosses {listed(names[a] for a in axes)}; "
                    f"a muscle may have {MAX_AXES} coordinates, so name fewer"
                )
        return crossed

    def _splines(
        self, names: Sequence[str], crossed: tuple[int, ...], sample: Callable[..., Array]
    ) -> list[Geometry]:
        """Least squares on a grid that is finer than the knots, one axis at a time."""
        intervals = INTERVALS[len(crossed)]
        nodes = np.linspace(0, intervals, round(SAMPLES_AN_INTERVAL[len(crossed)] * intervals) + 1)
        basis = scipy.interpolate.BSpline.design_matrix(
            nodes, np.arange(-3.0, intervals + 4), 3
        ).toarray()
        ranges = [self._range(names[n]) for n in crossed]
        grid = itertools.product(*(np.linspace(*span, len(nodes)) for span in ranges))
        values = sample([names[n] for n in crossed], np.array(list(grid)))
        values = values.reshape(*[len(nodes)] * len(crossed), -1)
        for _ in crossed:
            values = np.tensordot(values, np.linalg.pinv(basis), (0, 1))
        axes = [
            Axis(angle=n, low_rad=low, high_rad=high, size=intervals + 3)
            for n, (low, high) in zip(crossed, ranges, strict=True)
        ]
        return [Geometry(kind="spline", axes=axes, coefficients=packed(v)) for v in values]


@lru_cache(maxsize=1)
def _opened(path: Path, modified: int) -> OsimModel:
    return OsimModel(path)


def open_osim(path: Path) -> OsimModel:
    """Kept, as every fold of a cross-validation asks for the same one."""
    return _opened(path, path.stat().st_mtime_ns if path.exists() else 0)
