"""One muscle sets an angle."""

import math
from typing import ClassVar

import numpy as np
from pydantic import Field

from controllerd import settings
from controllerd.compiled import Array
from controllerd.errors import BadInput
from controllerd.hal.rig import Rig
from controllerd.laws.base import Inputs, Law, limited


class Position(Law):
    """Rest to full effort maps onto an angle, which a PID tracks. Its gains are per degree."""

    class Settings(settings.Settings):
        muscle: str
        rest_deg: float
        full_deg: float
        max_speed_deg_s: float = Field(100.0, gt=0, le=1000, description="Of the reference")
        kp_nm_deg: float = Field(ge=0, le=0.1)
        ki_nm_deg_s: float = Field(ge=0, le=1)
        kd_nm_s_deg: float = Field(ge=0, le=0.002)
        max_integral_nm: float = Field(0.1, ge=0, le=1)

    needs: ClassVar = {"angle": "rad", "velocity": "rad/s", "emg_ok": "1"}
    writes: ClassVar = {"reference": "rad"}
    replay_state = ("reference", "integral")

    @classmethod
    def needs_with(cls, settings: Settings, rig: Rig) -> dict[str, str]:
        return cls.needs | {f"envelope.{settings.muscle}": "1"}

    def __init__(self, settings: Settings, rig: Rig, inputs: Inputs) -> None:
        if len(rig.joints) != 1:
            raise BadInput("this law moves one joint; give the rig one of [joints]")
        low, high = np.degrees(rig.ranges_rad[0])
        if not (low < settings.rest_deg < high and low < settings.full_deg < high):
            raise BadInput(f"rest_deg and full_deg must lie between {low:g} and {high:g}")
        self.settings, self.inputs, self.dt = settings, inputs, rig.period_s
        self.envelope, self.torque = inputs[f"envelope.{settings.muscle}"], np.zeros(1)
        self.reference, self.integral = math.nan, 0.0

    def step(self) -> Array:
        s, inputs = self.settings, self.inputs
        angle, speed = math.degrees(inputs["angle"][0]), math.degrees(inputs["velocity"][0])
        if math.isnan(self.reference):
            self.reference = angle
        if inputs["emg_ok"][0]:
            goal = s.rest_deg + min(self.envelope.item(), 1.0) * (s.full_deg - s.rest_deg)
            self.reference += limited(goal - self.reference, s.max_speed_deg_s * self.dt)
        error = self.reference - angle
        self.integral = limited(self.integral + s.ki_nm_deg_s * error * self.dt, s.max_integral_nm)
        inputs["reference"][0] = math.radians(self.reference)
        self.torque[0] = s.kp_nm_deg * error + self.integral - s.kd_nm_s_deg * speed
        return self.torque
