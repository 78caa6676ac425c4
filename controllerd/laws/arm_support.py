"""The robot carries some of the arm. No EMG."""

from typing import ClassVar

from pydantic import Field

from controllerd.compiled import Array
from controllerd.hal.rig import Rig
from controllerd.laws.base import Inputs
from controllerd.laws.transparent import Transparent


class ArmSupport(Transparent):
    """τ_d = share · g_arm(q) + inertia_support · (M q̈ + c), in N·m; then as `transparent`.

    Acceleration that is fed back late acts as negative damping, hence the low bound on the second.
    """

    class Settings(Transparent.Settings):
        share: float = Field(ge=0, le=1)
        inertia_support: float = Field(0.0, ge=0, le=0.5)

    needs: ClassVar = Transparent.needs | {"arm_gravity": "N.m", "arm_inertial": "N.m"}

    def __init__(self, settings: Settings, rig: Rig, inputs: Inputs) -> None:
        super().__init__(settings, rig, inputs)
        self.share, self.inertia_support = settings.share, settings.inertia_support
        self.weight, self.inertial = inputs["arm_gravity"], inputs["arm_inertial"]

    def step(self) -> Array:
        self.desired[:] = self.share * self.weight
        if self.inertia_support:
            self.desired += self.inertia_support * self.inertial
        return super().step()
