"""The built-in arm as a Hill model, scaled to a person."""

import math

import numpy as np

from controllerd.errors import BadInput
from controllerd.myoprocessors import normative_arm as arm
from controllerd.myoprocessors.base import Problem
from controllerd.myoprocessors.hill.parameters import Axis, Geometry, Parameters, Unit
from controllerd.myoprocessors.hill.scaling import Scale


def built_in_arm(problem: Problem) -> Parameters:
    scale = Scale(problem.height_m / arm.HEIGHT_M, problem.mass_kg / arm.MASS_KG)
    measured, moments = (arm.joints(problem, list(c)) for c in (problem.angles, problem.torques))
    if absent := set(moments) - set(measured):
        raise BadInput(f"a Hill model needs the {absent.pop()}'s angle; add it to --angle")
    units = [
        Unit(
            name=name,
            channels=channels,
            force_n=muscle.force_n,
            fibre_m=muscle.fibre_m,
            slack_m=muscle.slack_m,
            pennation_deg=muscle.pennation_deg,
            geometry=_geometry(muscle, measured),
        )
        for name, channels in arm.drivers(problem).items()
        for muscle in [arm.MUSCLES[name]]
    ]
    return Parameters(
        moments_about=[measured.index(joint) for joint in moments],
        units=list(map(scale.unit, units)),
    )


def _geometry(muscle: arm.ArmMuscle, joints: list[str]) -> Geometry:
    """A joint that is not measured is taken to be at the neutral pose."""
    lengths = [muscle.slope(joint).integ(lbnd=arm.NEUTRAL[joint]).coef for joint in joints]
    table = np.zeros([len(powers) for powers in lengths])
    for axis, powers in enumerate(lengths):
        table[tuple(slice(None) if k == axis else 0 for k in range(len(joints)))] += powers.astype(
            float
        )
    table.flat[0] += muscle.slack_m + muscle.fibre_m * math.cos(math.radians(muscle.pennation_deg))
    axes = [
        Axis(
            angle=n,
            low_rad=arm.RANGES[joint][0],
            high_rad=arm.RANGES[joint][1],
            size=table.shape[n],
        )
        for n, joint in enumerate(joints)
    ]
    return Geometry(kind="polynomial", axes=axes, coefficients=table.ravel().tolist())
