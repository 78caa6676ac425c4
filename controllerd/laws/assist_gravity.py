"""Assistance for all but the arm's own weight."""

from typing import ClassVar

from pydantic import Field

from controllerd.hal.rig import Rig
from controllerd.laws.assist import Assist
from controllerd.laws.base import Inputs


class AssistGravity(Assist):
    """As `assist`, on τ̂ − α_g g_arm(q): relaxing lowers the arm."""

    class Settings(Assist.Settings):
        gravity_share: float = Field(1.0, ge=0, le=1, description="α_g")

    needs: ClassVar = Assist.needs | {"arm_gravity": "N.m"}

    def __init__(self, settings: Settings, rig: Rig, inputs: Inputs) -> None:
        super().__init__(settings, rig, inputs)
        self.unassisted, self.unassisted_share = inputs["arm_gravity"], settings.gravity_share
