"""The profile's safety sections. They are read once, at start-up."""

import math
from typing import Literal, Self

from pydantic import Field, model_validator

from controllerd.settings import Name, NonNegative, PerJoint, Positive, Settings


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
    cause: str = Field("limit_exceeded", pattern=r"^\w{1,60}$", description="The fault's name")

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
    action: Literal["off", "lower", "hold", "release"]
    lower_s: float = Field(2.0, ge=0.1, le=30)
    damping_nm_s_rad: PerJoint[NonNegative] = [0.0]
    stiffness_nm_rad: PerJoint[NonNegative] = [0.0]
    release_deg_s: NonNegative = Field(0.0, description="How fast a cable's spool pays out")

    @model_validator(mode="after")
    def _action_has_its_gains(self) -> Self:
        if self.action == "release" and not self.release_deg_s:
            raise ValueError("'release' needs release_deg_s above zero")
        if self.action in ("lower", "hold") and not all(self.damping_nm_s_rad):
            raise ValueError(f"{self.action!r} needs damping_nm_s_rad above zero")
        if self.action == "hold" and not all(self.stiffness_nm_rad):
            raise ValueError("'hold' needs stiffness_nm_rad above zero")
        return self


class HeatingSettings(Settings):
    """The least that each `temperature.<actuator>` must do when its actuator is heated."""

    min_rise_c_s: Positive = Field(description="At a duty of 1")
    cooling_s: Positive = Field(description="The shortest time constant")
    ambient_c: float = Field(20.0, ge=-20, le=50)
    max_shortfall_c: Positive = 10.0


class CocontractionSettings(Settings):
    muscles: list[Name] = Field(min_length=2, description="It trips when all of them are active")
    max_mvc: float = Field(gt=0, lt=1)
    after_ms: float = Field(200.0, ge=0, le=2000)


class SafetySettings(Settings):
    safe_state: SafeStateSettings | None = None
    fallback_mode: str = Field("transparent", description="Where bad EMG leads")
    allow_unsafe_model: bool = False
    fade_ms: float = Field(400.0, ge=50, le=2000)
    debounce_ms: float = Field(20.0, ge=0, le=200)
    max_sensor_age_ms: float = Field(20.0, gt=0, le=500)
    max_stall_ms: float = Field(100.0, gt=0, le=1000)
    model_error: float = Field(
        0.4, ge=0.1, le=3, description="How wrong [robot] may be, as a share"
    )
    limits: dict[str, SignalLimit] = {}
    heating: HeatingSettings | None = None
    cocontraction: CocontractionSettings | None = None
