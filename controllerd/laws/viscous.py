"""A viscous field to work against, for calibration."""

from typing import ClassVar

from pydantic import Field

from controllerd import settings
from controllerd.compiled import Array
from controllerd.hal.rig import Rig
from controllerd.laws.base import Inputs, Law


class Viscous(Law):
    """τ = g_robot(q) − μ Jᵀ ṗ, with ṗ = J q̇ the hand's velocity and μ in N·s/m."""

    class Settings(settings.Settings):
        viscosity_n_s_m: float = Field(ge=0, le=100)

    needs: ClassVar = {"gravity": "N.m", "jacobian": "m", "velocity": "rad/s"}

    def __init__(self, settings: Settings, rig: Rig, inputs: Inputs) -> None:
        self.viscosity = settings.viscosity_n_s_m
        self.gravity, self.velocity = inputs["gravity"], inputs["velocity"]
        self.jacobian = inputs["jacobian"].reshape(-1, len(rig.joints))

    def step(self) -> Array:
        hand_velocity = self.jacobian.dot(self.velocity)
        return self.gravity - self.viscosity * hand_velocity.dot(self.jacobian)
