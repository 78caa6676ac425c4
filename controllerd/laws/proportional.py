"""Assistance with no force feedback."""

from typing import Annotated, ClassVar

from pydantic import Field

from controllerd.compiled import Array
from controllerd.hal.rig import Rig
from controllerd.laws.base import Inputs, within
from controllerd.laws.gravity import Gravity
from controllerd.settings import PerJoint


class Proportional(Gravity):
    """τ = g_robot(q) + k g_load(q) + α τ̂ − B q̇, in N·m."""

    class Settings(Gravity.Settings):
        gain: float = Field(ge=0, le=3, description="α")
        damping_nm_s_rad: PerJoint[Annotated[float, Field(ge=0, le=10)]] = [0.0]
        max_assist_nm: PerJoint[Annotated[float, Field(ge=0, le=100)]]

    needs: ClassVar = Gravity.needs | {"intent": "N.m", "velocity": "rad/s"}

    def __init__(self, settings: Settings, rig: Rig, inputs: Inputs) -> None:
        super().__init__(settings, rig, inputs)
        self.gain, self.inputs = rig.per_joint([settings.gain]), inputs
        self.damping = rig.per_joint(settings.damping_nm_s_rad)
        self.most = rig.per_joint(settings.max_assist_nm)

    def step(self) -> Array:
        assisting = within(self.gain * self.inputs["intent"], self.most)
        return super().step() + (assisting - self.damping * self.inputs["velocity"])
