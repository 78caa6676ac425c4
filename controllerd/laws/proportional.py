"""Assistance with no force feedback."""

from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from controllerd.compiled import Array, Records, kernel, records
from controllerd.hal.rig import Rig
from controllerd.laws.base import Inputs
from controllerd.laws.gravity import Gravity
from controllerd.settings import PerJoint
from controllerd.steps import Step


class Proportional(Gravity):
    """τ = g_robot(q) + k g_load(q) + α τ̂ − B q̇, in N·m."""

    class Settings(Gravity.Settings):
        gain: float = Field(ge=0, le=3, description="α")
        damping_nm_s_rad: PerJoint[Annotated[float, Field(ge=0, le=10)]] = [0.0]
        max_assist_nm: PerJoint[Annotated[float, Field(ge=0, le=100)]]

    needs: ClassVar = Gravity.needs | {"intent": "N.m", "velocity": "rad/s"}

    def __init__(self, settings: Settings, rig: Rig, inputs: Inputs) -> None:
        super().__init__(settings, rig, inputs)
        joints = records(
            len(rig.joints),
            gain=settings.gain,
            damping=rig.per_joint(settings.damping_nm_s_rad),
            most=rig.per_joint(settings.max_assist_nm),
        )
        self._help = np.zeros(len(rig.joints))
        self._help_step = Step(_help, joints, inputs["intent"], inputs["velocity"], self._help)

    def step(self) -> Array:
        self._help_step()
        return super().step() + self._help


@kernel
def _help(joints: Records, intent: Array, velocity: Array, out: Array) -> None:
    for j in range(len(joints)):
        joint = joints[j]
        assisting = min(max(joint.gain * intent[j], -joint.most), joint.most)
        out[j] = assisting - joint.damping * velocity[j]
