"""The robot carries itself, and some of the load in the hand."""

from typing import ClassVar

from pydantic import Field

from controllerd import settings
from controllerd.compiled import Array
from controllerd.hal.rig import Rig
from controllerd.laws.base import Inputs, Law
from controllerd.mechanics.two_link import GRAVITY


class Gravity(Law):
    """τ = g_robot(q) + k g_load(q), in N·m."""

    class Settings(settings.Settings):
        carry_robot: bool = True
        load_kg: float = Field(0.0, ge=0, le=10)
        load_share: float = Field(1.0, ge=0, le=1, description="k")

    needs: ClassVar = {"gravity": "N.m", "jacobian": "m"}

    def __init__(self, settings: Settings, rig: Rig, inputs: Inputs) -> None:
        self.robot = inputs["gravity"] if settings.carry_robot else 0 * inputs["gravity"]
        self.lift = inputs["jacobian"][-len(rig.joints) :]  # the hand's rise for each radian
        self.load_n = settings.load_share * settings.load_kg * GRAVITY

    def step(self) -> Array:
        return self.robot + self.load_n * self.lift if self.load_n else self.robot
