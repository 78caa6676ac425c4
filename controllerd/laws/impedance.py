"""The wearer's force moves a virtual mass, and the robot follows that."""

import math
from typing import ClassVar

import numpy as np
from pydantic import Field

from controllerd import settings
from controllerd.compiled import Array, Records, kernel, records
from controllerd.hal.rig import Rig
from controllerd.laws.base import Inputs, Law
from controllerd.mechanics.hand_force import apply_force, force_of, hand_velocity
from controllerd.steps import Step


class Impedance(Law):
    """M_v ẍ_d + B_v ẋ_d = J⁻ᵀ τ̂; f = M ẍ_d + B (ẋ_d − ẋ) + K (x_d − x); τ = g_robot + Jᵀ f.

    The virtual mass is on a leash of `max_force_n` / K, so that a held arm stores no more.
    """

    class Settings(settings.Settings):
        virtual_mass_kg: float = Field(ge=5, le=200, description="M_v")
        virtual_damping_n_s_m: float = Field(ge=0, le=500, description="B_v")
        mass_kg: float = Field(ge=0, le=10, description="M")
        damping_n_s_m: float = Field(ge=0, le=100, description="B")
        stiffness_n_m: float = Field(gt=0, le=2000, description="K")
        max_force_n: float = Field(gt=0, le=150)

    needs: ClassVar = {"gravity": "N.m", "intent": "N.m", "jacobian": "m", "velocity": "rad/s"}
    replay_state = ("_axes",)

    def __init__(self, settings: Settings, rig: Rig, inputs: Inputs) -> None:
        gains = settings.model_dump()
        self._axes = records(2, **gains, dt=rig.period_s, speed=0.0, lead=0.0, force=0.0)
        self._torque = np.zeros(len(rig.joints))
        sensed = (inputs["gravity"], inputs["intent"], inputs["jacobian"], inputs["velocity"])
        self._follow_step = Step(_follow, self._axes, *sensed, self._torque)

    def step(self) -> Array:
        self._follow_step()
        return self._torque


@kernel
def _follow(
    axes: Records, gravity: Array, intent: Array, jacobian: Array, velocity: Array, torque: Array
) -> None:
    pushed, moving = force_of(jacobian, intent), hand_velocity(jacobian, velocity)
    for n in range(2):
        axis = axes[n]
        acceleration = (pushed[n] - axis.virtual_damping_n_s_m * axis.speed) / axis.virtual_mass_kg
        axis.speed += axis.dt * acceleration
        axis.lead += axis.dt * (axis.speed - moving[n])
        if abs(axis.lead) > axis.max_force_n / axis.stiffness_n_m:
            axis.lead = math.copysign(axis.max_force_n / axis.stiffness_n_m, axis.lead)
            axis.speed = moving[n]
        axis.force = axis.mass_kg * acceleration + axis.stiffness_n_m * axis.lead
        axis.force += axis.damping_n_s_m * (axis.speed - moving[n])
    apply_force(jacobian, (axes[0].force, axes[1].force), axes[0].max_force_n, gravity, torque)
