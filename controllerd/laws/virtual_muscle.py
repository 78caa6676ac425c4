"""Makes chosen muscles stronger, or weaker, through the handle."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from controllerd import settings
from controllerd.compiled import Array, kernel
from controllerd.hal.rig import Rig
from controllerd.laws.base import Inputs, Law
from controllerd.mechanics.hand_force import apply_force, force_of
from controllerd.mechanics.seat import JOINTS
from controllerd.steps import Step


class VirtualMuscle(Law):
    """F = gain · J_arm⁻ᵀ rᵀ F_muscle, in N; τ = g_robot + J_robotᵀ F."""

    class Settings(settings.Settings):
        muscles: list[str] = Field(min_length=1, max_length=12)
        gain: float = Field(ge=-1, le=3, description="Below 0 it weakens")
        max_force_n: float = Field(gt=0, le=100)

    needs: ClassVar = {"arm_jacobian": "m", "jacobian": "m", "gravity": "N.m"}

    @classmethod
    def needs_with(cls, settings: Settings, rig: Rig) -> dict[str, str]:
        parts = [f"muscle_torque.{m}.{j}" for m in settings.muscles for j in JOINTS]
        return cls.needs | dict.fromkeys(parts, "N.m")

    def __init__(self, settings: Settings, rig: Rig, inputs: Inputs) -> None:
        muscles = dict.fromkeys(settings.muscles)
        self._parts = [[inputs[f"muscle_torque.{m}.{j}"] for m in muscles] for j in JOINTS]
        self._torque, self._muscle_torque = np.zeros(len(rig.joints)), np.zeros(len(JOINTS))
        sensed = (inputs["arm_jacobian"], inputs["jacobian"], inputs["gravity"])
        gains = (float(settings.gain), float(settings.max_force_n))
        self._push_step = Step(_push, self._muscle_torque, *gains, *sensed, self._torque)

    def step(self) -> Array:
        for j, parts in enumerate(self._parts):
            self._muscle_torque[j] = sum([part.item() for part in parts])
        self._push_step()
        return self._torque


@kernel
def _push(
    muscle_torque: Array,
    gain: float,
    most: float,
    arm_jacobian: Array,
    jacobian: Array,
    gravity: Array,
    torque: Array,
) -> None:
    x, y = force_of(arm_jacobian, muscle_torque)
    apply_force(jacobian, (gain * x, gain * y), most, gravity, torque)
