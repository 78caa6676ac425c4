"""Assistance that builds up until the wearer can relax."""

from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from controllerd import settings
from controllerd.compiled import Array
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
    replay_state = ("built_up",)

    def __init__(self, settings: Settings, rig: Rig, inputs: Inputs) -> None:
        self.inputs = inputs
        self.gain_dt = settings.gain_per_s * rig.period_s
        self.dead_zone = rig.per_joint(settings.dead_zone_nm)
        self.damping = rig.per_joint(settings.damping_nm_s_rad)
        self.most = rig.per_joint(settings.max_assist_nm)
        self.built_up = np.zeros(len(rig.joints))

    def step(self) -> Array:
        intent = self.inputs["intent"]
        effort = intent - intent.clip(-self.dead_zone, self.dead_zone)
        self.built_up = (self.built_up + self.gain_dt * effort).clip(-self.most, self.most)
        return self.inputs["gravity"] + self.built_up - self.damping * self.inputs["velocity"]
