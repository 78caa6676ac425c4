"""Assistance that builds up until the wearer can relax."""

import math
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from controllerd import settings
from controllerd.compiled import Array, Records, kernel, records
from controllerd.hal.rig import Rig
from controllerd.laws.base import Inputs, Law
from controllerd.settings import PerJoint


class Integral(Law):
    """τ = g_robot(q) + K ∫ deadzone(τ̂, T) − B q̇, in N·m."""

    class Settings(settings.Settings):
        gain_per_s: float = Field(ge=0, le=10, description="K")
        dead_zone_nm: PerJoint[Annotated[float, Field(ge=0, le=20)]]
        damping_nm_s_rad: PerJoint[Annotated[float, Field(ge=0, le=10)]] = [0.0]
        max_assist_nm: PerJoint[Annotated[float, Field(ge=0, le=100)]]

    needs: ClassVar = {"gravity": "N.m", "intent": "N.m", "velocity": "rad/s"}

    def __init__(self, settings: Settings, rig: Rig, inputs: Inputs) -> None:
        joints = records(
            len(rig.joints),
            gain_dt=settings.gain_per_s * rig.period_s,
            dead_zone=rig.per_joint(settings.dead_zone_nm),
            damping=rig.per_joint(settings.damping_nm_s_rad),
            most=rig.per_joint(settings.max_assist_nm),
            built_up=0.0,
        )
        self._torque = np.zeros(len(rig.joints))
        self._arguments = (joints, *(inputs[name] for name in self.needs), self._torque)

    def step(self) -> Array:
        _integrate(*self._arguments)
        return self._torque


@kernel
def _integrate(
    joints: Records, gravity: Array, intent: Array, velocity: Array, torque: Array
) -> None:
    for j in range(len(joints)):
        joint = joints[j]
        effort = math.copysign(max(0.0, abs(intent[j]) - joint.dead_zone), intent[j])
        joint.built_up = min(max(joint.built_up + joint.gain_dt * effort, -joint.most), joint.most)
        torque[j] = gravity[j] + joint.built_up - joint.damping * velocity[j]
