"""τ̂ = Σ r F, over Hill-type muscles."""

import numpy as np

from controllerd.compiled import Array, Records, kernel
from controllerd.errors import BadInput
from controllerd.myoprocessors.base import Problem, Shape
from controllerd.myoprocessors.compiled import Call, Compiled
from controllerd.myoprocessors.hill import fitting, geometry
from controllerd.myoprocessors.hill.contraction import contract, delay_lines, unit_table
from controllerd.myoprocessors.hill.curves import tabulate
from controllerd.myoprocessors.hill.parameters import Parameters


class Hill(Compiled):
    Settings = Parameters
    Options = fitting.Options
    uses_angles = "always"
    tracks_drift = True
    replay_state = ("_units", "_curves", "_delay_lines", "_paths")

    def __init__(self, settings: Parameters, shape: Shape, rate_hz: float) -> None:
        units = settings.units
        axes = [
            axis for unit in units for g in (unit.geometry, *unit.moment_arms) for axis in g.axes
        ]
        if (
            len(settings.moments_about) != shape.torques
            or max([*settings.moments_about, *(axis.angle for axis in axes)]) >= shape.angles
            or max(max(unit.channels) for unit in units) >= shape.muscles
        ):
            raise BadInput("the muscles refer to channels, angles or torques that are not listed")
        self._units = unit_table(units, settings.dynamics, rate_hz)
        self._curves = np.array([tabulate(unit.curves) for unit in units])
        self._delay_lines = delay_lines(self._units)
        self._paths = geometry.pack(units)
        self.angle_ranges = {axis.angle: (axis.low_rad, axis.high_rad) for axis in axes}
        self.muscle_names, self.muscle_forces = [unit.name for unit in units], np.zeros(len(units))
        self.muscle_torques = np.zeros((len(units), shape.torques))
        self._arguments = (
            fitting.mixing(settings, shape.muscles),
            np.array(settings.moments_about, np.int64),
            self._units,
            self._curves,
            self._delay_lines,
            *self._paths,
            np.zeros((len(units), shape.angles + 1)),
            self.muscle_forces,
            self.muscle_torques,
        )

    @classmethod
    def fit(cls, problem: Problem) -> Parameters:
        return fitting.fit(problem)

    def call(self, envelopes: Array, angles: Array, torques: Array) -> Call:
        return (_run, envelopes, angles, torques, *self._arguments)


@kernel
def _run(
    envelopes: Array,
    angles: Array,
    torques: Array,
    mixing: Array,
    moments_about: Records,
    table: Records,
    curves: Array,
    lines: Array,
    axes: Records,
    coefficients: Array,
    basis: Array,
    arms: Array,
    forces: Array,
    parts: Array,
) -> None:
    for n in range(len(envelopes)):
        geometry.measure(axes, coefficients, basis, angles[n], arms)
        for unit in range(len(table)):
            drive = 0.0
            for channel in range(mixing.shape[1]):
                drive += mixing[unit, channel] * envelopes[n, channel]
            forces[unit] = contract(table, curves, lines, unit, drive, arms[unit, -1])
        for t in range(len(moments_about)):
            torques[n, t] = 0.0
            for unit in range(len(table)):
                parts[unit, t] = arms[unit, moments_about[t]] * forces[unit]
                torques[n, t] += parts[unit, t]
