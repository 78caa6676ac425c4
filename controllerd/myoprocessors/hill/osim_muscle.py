"""An OpenSim muscle's own sizes and curves."""

import math
import warnings
from typing import Any

import numpy as np

from controllerd.myoprocessors.hill.curves import SPANS
from controllerd.myoprocessors.hill.parameters import Geometry, Unit
from controllerd.settings import validated

CURVE_POINTS = 251


def convert(opensim: Any, muscle: Any, geometry: Geometry) -> Unit:
    thelen = opensim.Thelen2003Muscle.safeDownCast(muscle)
    millard = opensim.Millard2012EquilibriumMuscle.safeDownCast(muscle)
    own: dict[str, Any] = {}
    if known := thelen or millard:
        own = {
            "curves": _thelen(thelen) if thelen else _millard(millard),
            "time_constants_s": [
                known.getActivationTimeConstant(),
                known.getDeactivationTimeConstant(),
            ],
            "min_activation": known.getMinimumActivation(),
        }
    else:
        kind = muscle.getConcreteClassName()
        warnings.warn(f"{muscle.getName()} is a {kind}; it gets Thelen's curves", stacklevel=2)
    return validated(
        Unit,
        {
            "name": muscle.getName(),
            "channels": [0],
            "force_n": muscle.getMaxIsometricForce(),
            "fibre_m": muscle.getOptimalFiberLength(),
            "slack_m": max(muscle.getTendonSlackLength(), 1e-4),
            "pennation_deg": math.degrees(muscle.getPennationAngleAtOptimalFiberLength()),
            "max_speed_fibres_s": muscle.getMaxContractionVelocity(),
            "elastic": bool(thelen) or not muscle.get_ignore_tendon_compliance(),
            "geometry": geometry,
            **own,
        },
        muscle.getName(),
    )


def _thelen(muscle: Any) -> dict[str, Any]:
    return {
        "kind": "thelen",
        "active_width": muscle.get_KshapeActive(),
        "passive_shape": muscle.get_KshapePassive(),
        "passive_strain": muscle.get_FmaxMuscleStrain(),
        "shortening_shape": muscle.get_Af(),
        "lengthening_force": muscle.get_Flen(),
        "tendon_strain": muscle.get_FmaxTendonStrain(),
    }


def _millard(muscle: Any) -> dict[str, Any]:
    grids = [np.linspace(*span, CURVE_POINTS) for span in SPANS]
    curves = {
        "active": (muscle.getActiveForceLengthCurve(), grids[0]),
        "passive": (muscle.getFiberForceLengthCurve(), grids[1]),
        "velocity": (muscle.getForceVelocityCurve(), grids[2]),
        "tendon": (muscle.getTendonForceLengthCurve(), 1 + grids[3]),
    }
    points = {
        key: [round(curve.calcValue(x), 6) for x in grid] for key, (curve, grid) in curves.items()
    }
    return {"kind": "sampled", **points}
