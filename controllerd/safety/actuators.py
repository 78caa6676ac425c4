"""The profile's `[actuators]`: each kind states its limits in its own units."""

import math
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BeforeValidator, Field

from controllerd.errors import suggest
from controllerd.hal import units
from controllerd.settings import Positive, Settings


class Bounds(NamedTuple):
    """In the command's SI unit."""

    unit: str
    low: float
    high: float
    slew_per_s: float
    continuous: float = math.inf
    thermal_time_s: float = 1.0


class Actuator(Settings):
    joint: str | Literal[False] | None = Field(
        None, description="Whose range and speed limit it; by default the joint of its name"
    )
    direction: Literal[1, -1] = Field(1, description="Which way a positive command moves that")


class Torque(Actuator):
    kind: Literal["torque"] = "torque"
    max_torque_nm: Positive
    max_slew_nm_s: Positive
    continuous_torque_nm: Positive
    thermal_time_s: float = Field(ge=0.1)

    @property
    def bounds(self) -> Bounds:
        thermal = (self.continuous_torque_nm, self.thermal_time_s)
        most = self.max_torque_nm
        return Bounds(units.NEWTON_METRE, -most, most, self.max_slew_nm_s, *thermal)


class Speed(Actuator):
    kind: Literal["speed"]
    max_speed_deg_s: Positive
    max_acceleration_deg_s2: Positive

    @property
    def bounds(self) -> Bounds:
        most, slew = math.radians(self.max_speed_deg_s), math.radians(self.max_acceleration_deg_s2)
        return Bounds(units.RADIAN_PER_SECOND, -most, most, slew)


class Duty(Actuator):
    kind: Literal["duty"]
    max_duty: float = Field(gt=0, le=1)
    max_slew_per_s: Positive
    continuous_duty: Positive
    thermal_time_s: float = Field(ge=0.1)

    @property
    def bounds(self) -> Bounds:
        thermal = (self.continuous_duty, self.thermal_time_s)
        return Bounds(units.RATIO, 0.0, self.max_duty, self.max_slew_per_s, *thermal)


KINDS: dict[str, type[Actuator]] = {"torque": Torque, "speed": Speed, "duty": Duty}


def _by_kind(data: Any) -> Actuator:
    kind = str(data.get("kind", "torque")) if isinstance(data, dict) else "torque"
    if kind not in KINDS:
        raise ValueError(f"unknown kind {kind!r}; {suggest(kind, KINDS)}")
    return KINDS[kind].model_validate(data)


ActuatorLimits = Annotated[Torque | Speed | Duty, BeforeValidator(_by_kind)]
