"""Admittance control of a cable that only pulls, on a motor that cannot be back-driven."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from controllerd import settings
from controllerd.compiled import Array, Records, kernel, records
from controllerd.errors import BadInput
from controllerd.hal.rig import Rig
from controllerd.laws.base import Inputs, Law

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

    def __init__(self, settings: Settings, rig: Rig, inputs: Inputs) -> None:
        if len(rig.actuators) != 1:
            raise BadInput("this law drives one cable; give the rig one of [actuators]")
        gains = settings.model_dump(include=set(CableTransparent.Settings.model_fields))
        loop = records(1, **gains, dt=rig.period_s, integral=0.0, smooth_error=np.nan)
        self._speed = np.zeros(1)
        self._arguments = (loop, *(inputs[name] for name in CableTransparent.needs), self._speed)

    def desired(self) -> float:
        """τ_d, in N·m."""
        return 0.0

    def step(self) -> Array:
        _wind(self.desired(), *self._arguments)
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


@kernel
def _wind(
    desired: float,
    loops: Records,
    interaction: Array,
    lever: Array,
    spool_ratio: Array,
    velocity: Array,
    speed: Array,
) -> None:
    loop = loops[0]
    desired = min(max(desired, loop.pretension_n * lever[0]), loop.max_tension_n * lever[0])
    error, most = desired - interaction[0], loop.max_integral_rad_s
    loop.integral = min(max(loop.integral + loop.dt * loop.ki_rad_s2_nm * error, -most), most)
    slope = 0.0 if np.isnan(loop.smooth_error) else (error - loop.smooth_error) / DERIVATIVE_S
    loop.smooth_error = error - (DERIVATIVE_S - loop.dt) * slope
    speed[0] = loop.kp_rad_s_nm * error + loop.integral + loop.kd_rad_nm * slope
    speed[0] += loop.follow_share * spool_ratio[0] * velocity[0]
