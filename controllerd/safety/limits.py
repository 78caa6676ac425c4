"""The profile's safety sections. They are read once, at start-up."""

import math
from typing import Literal, Self

from pydantic import Field, model_validator

from controllerd.settings import NonNegative, PerJoint, Positive, Settings


class JointLimits(Settings):
    min_angle_deg: float = Field(ge=-360, le=360)
    max_angle_deg: float = Field(ge=-360, le=360)
    max_speed_deg_s: Positive
    margin_deg: Positive = Field(5.0, description="Outward torque fades over this much range")

    @model_validator(mode="after")
    def _range_has_room(self) -> Self:
        if self.max_angle_deg - self.min_angle_deg <= 2 * self.margin_deg:
            raise ValueError(
                "max_angle_deg must exceed min_angle_deg by over twice margin_deg; "
                "all three are in degrees"
            )
        return self


class SignalLimit(Settings):
    unit: str
    min: float | None = None
    max: float | None = None

    @model_validator(mode="after")
    def _bounds_are_ordered(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("give min, max or both")
        if self.min is not None and self.max is not None and self.min >= self.max:
            raise ValueError("min must be below max")
        return self

    @property
    def span(self) -> tuple[float, float]:
        return (
            -math.inf if self.min is None else self.min,
            math.inf if self.max is None else self.max,
        )


class SafeStateSettings(Settings):
    action: Literal["off", "lower", "hold"]
    lower_s: float = Field(2.0, ge=0.1, le=30)
    damping_nm_s_rad: PerJoint[NonNegative] = [0.0]
    stiffness_nm_rad: PerJoint[NonNegative] = [0.0]

    @model_validator(mode="after")
    def _action_has_its_gains(self) -> Self:
        if self.action != "off" and not all(self.damping_nm_s_rad):
            raise ValueError(f"{self.action!r} needs damping_nm_s_rad above zero")
        if self.action == "hold" and not all(self.stiffness_nm_rad):
            raise ValueError("'hold' needs stiffness_nm_rad above zero")
        return self


class SafetySettings(Settings):
    safe_state: SafeStateSettings | None = None
    fallback_mode: str = Field("transparent", description="Where bad EMG leads")
    allow_unsafe_model: bool = False
    fade_ms: float = Field(400.0, ge=50, le=2000)
    debounce_ms: float = Field(20.0, ge=0, le=200)
    max_sensor_age_ms: float = Field(20.0, gt=0, le=500)
    max_stall_ms: float = Field(100.0, gt=0, le=1000)
    limits: dict[str, SignalLimit] = {}
