"""Admittance control of a cable that only pulls, on a motor that cannot be back-driven."""

import math
from typing import ClassVar

import numpy as np
from pydantic import Field

from controllerd import settings
from controllerd.compiled import Array
from controllerd.errors import BadInput
from controllerd.hal.rig import Rig
from controllerd.laws.base import Inputs, Law, limited

DERIVATIVE_S = 0.02


class CableTransparent(Law):
    """The spool's speed in rad/s is ω = (P + I/s + D s)(τ_d − τᵢ), here toward a pre-tension.

    τ_d stays between that and `max_tension_n`, so the cable neither unspools nor over-pulls. A
    share of the elbow's own speed may be fed forward, or else the suit drags like a damper.
    """

    class Settings(settings.Settings):
        kp_rad_s_nm: float = Field(gt=0, le=30, description="P")
        ki_rad_s2_nm: float = Field(0.0, ge=0, le=100, description="I")
        kd_rad_nm: float = Field(0.0, ge=0, le=0.5, description="D")
        max_integral_rad_s: float = Field(2.0, ge=0, le=20)
        follow_share: float = Field(0.0, ge=0, le=1)
        pretension_n: float = Field(gt=0, le=50)
        max_tension_n: float = Field(gt=0, le=500)

    needs: ClassVar = {"interaction": "N.m", "lever": "m", "spool_ratio": "1", "velocity": "rad/s"}
    gives = "rad/s"
    one_actuator_a_joint = False
    replay_state = ("_speed_integral", "_smooth_error")

    def __init__(self, settings: Settings, rig: Rig, inputs: Inputs) -> None:
        if len(rig.actuators) != 1:
            raise BadInput("this law drives one cable; give the rig one of [actuators]")
        self._settings, self._inputs, self._dt = settings, inputs, rig.period_s
        self._speed_integral, self._smooth_error = 0.0, math.nan
        self._speed = np.zeros(1)

    def desired(self) -> float:
        """τ_d, in N·m."""
        return 0.0

    def step(self) -> Array:
        s, inputs = self._settings, self._inputs
        lever = inputs["lever"].item()
        desired = min(max(self.desired(), s.pretension_n * lever), s.max_tension_n * lever)
        error = desired - inputs["interaction"].item()
        gathered = self._speed_integral + self._dt * s.ki_rad_s2_nm * error
        self._speed_integral = limited(gathered, s.max_integral_rad_s)
        smooth = self._smooth_error
        slope = 0.0 if math.isnan(smooth) else (error - smooth) / DERIVATIVE_S
        self._smooth_error = error - (DERIVATIVE_S - self._dt) * slope
        pid = s.kp_rad_s_nm * error + self._speed_integral + s.kd_rad_nm * slope
        following = s.follow_share * inputs["spool_ratio"].item() * inputs["velocity"].item()
        self._speed[0] = pid + following
        return self._speed


class CableAssist(CableTransparent):
    """τ_d = α τ̂."""

    class Settings(CableTransparent.Settings):
        gain: float = Field(ge=0, le=3, description="α")

    needs: ClassVar = CableTransparent.needs | {"intent": "N.m"}

    def __init__(self, settings: Settings, rig: Rig, inputs: Inputs) -> None:
        super().__init__(settings, rig, inputs)
        self.gain, self.intent = settings.gain, inputs["intent"]

    def desired(self) -> float:
        return self.gain * self.intent.item()


class CableSupport(CableTransparent):
    """τ_d = share · g_arm(q)."""

    class Settings(CableTransparent.Settings):
        share: float = Field(1.0, ge=0, le=1)

    needs: ClassVar = CableTransparent.needs | {"arm_gravity": "N.m"}

    def __init__(self, settings: Settings, rig: Rig, inputs: Inputs) -> None:
        super().__init__(settings, rig, inputs)
        self.share, self.weight = settings.share, inputs["arm_gravity"]

    def desired(self) -> float:
        return self.share * self.weight.item()
