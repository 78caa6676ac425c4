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
    replay_state = ("_built_up",)

    def __init__(self, settings: Settings, rig: Rig, inputs: Inputs) -> None:
        self._inputs = inputs
        self._gain_dt = settings.gain_per_s * rig.period_s
        self._dead_zone = rig.per_joint(settings.dead_zone_nm)
        self._damping = rig.per_joint(settings.damping_nm_s_rad)
        self._most = rig.per_joint(settings.max_assist_nm)
        self._built_up = np.zeros(len(rig.joints))

    def step(self) -> Array:
        intent = self._inputs["intent"]
        effort = intent - intent.clip(-self._dead_zone, self._dead_zone)
        self._built_up = (self._built_up + self._gain_dt * effort).clip(-self._most, self._most)
        return self._inputs["gravity"] + self._built_up - self._damping * self._inputs["velocity"]
