"""A stiff spring on the handle, for isometric trials."""

import math
from typing import ClassVar

import numpy as np
from pydantic import Field

from controllerd import settings
from controllerd.compiled import Array, Records, kernel, records
from controllerd.hal.rig import Rig
from controllerd.laws.base import Inputs, Law
from controllerd.mechanics.hand_force import apply_force, hand_velocity
from controllerd.steps import Step


class Hold(Law):
    """τ = g_robot + Jᵀ (K (x₀ − x) − B ẋ), with x₀ where the handle was as the mode began.

    Pushed past `max_force_n`, x₀ slips: letting go never throws the handle back.
    """

    class Settings(settings.Settings):
        stiffness_n_m: float = Field(gt=0, le=10_000, description="K")
        damping_n_s_m: float = Field(ge=0, le=300, description="B")
        max_force_n: float = Field(gt=0, le=200)

    needs: ClassVar = {"handle": "m", "velocity": "rad/s", "jacobian": "m", "gravity": "N.m"}
    replay_state = ("_spring",)

    def __init__(self, settings: Settings, rig: Rig, inputs: Inputs) -> None:
        self._spring = records(1, **settings.model_dump(), x=np.nan, y=np.nan)
        self._torque = np.zeros(len(rig.joints))
        sensed = (inputs["handle"], inputs["velocity"], inputs["jacobian"], inputs["gravity"])
        self._pull_step = Step(_pull, self._spring, *sensed, self._torque)

    def step(self) -> Array:
        self._pull_step()
        return self._torque


@kernel
def _pull(
    springs: Records, handle: Array, velocity: Array, jacobian: Array, gravity: Array, torque: Array
) -> None:
    spring = springs[0]
    if math.isnan(spring.x):
        spring.x, spring.y = handle[0], handle[1]
    x, y = spring.x - handle[0], spring.y - handle[1]
    excess = spring.stiffness_n_m * math.hypot(x, y) / spring.max_force_n
    if excess > 1:
        x, y = x / excess, y / excess
        spring.x, spring.y = handle[0] + x, handle[1] + y
    moving = hand_velocity(jacobian, velocity)
    force = (
        spring.stiffness_n_m * x - spring.damping_n_s_m * moving[0],
        spring.stiffness_n_m * y - spring.damping_n_s_m * moving[1],
    )
    apply_force(jacobian, force, spring.max_force_n, gravity, torque)
