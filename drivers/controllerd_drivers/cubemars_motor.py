"""One AK actuator: what the profile says of it, and what its replies mean."""

from typing import Literal, Self

from pydantic import Field, model_validator

from controllerd import hal
from controllerd.hal import DeviceError, Scaled, suggest
from controllerd_drivers import cubemars_frames as frames


class Reading(Scaled):
    source: Literal["position", "velocity", "torque", "temperature"]


class MotorSettings(hal.Settings):
    id: int = Field(ge=1, le=126, description="Its CAN id")
    model: str | None = None
    position_range_rad: float | None = Field(None, gt=0, le=1000)
    speed_range_rad_s: float | None = Field(None, gt=0, le=1000)
    torque_range_nm: float | None = Field(None, gt=0, le=1000)
    inputs: list[Reading] = []
    output: Scaled

    @model_validator(mode="after")
    def _ranges_are_known(self) -> Self:
        if self.model not in frames.MODELS and None in self._stated:
            raise ValueError(
                "state position_range_rad, speed_range_rad_s and torque_range_nm, or name a "
                f"known model; {suggest(self.model or '', frames.MODELS)}"
            )
        return self

    @property
    def _stated(self) -> tuple[float | None, ...]:
        return self.position_range_rad, self.speed_range_rad_s, self.torque_range_nm

    @property
    def ranges(self) -> frames.Ranges:
        usual = frames.MODELS.get(self.model or "", (0.0, 0.0, 0.0))
        return frames.Ranges(*(a or b for a, b in zip(self._stated, usual, strict=True)))


class Motor:
    def __init__(self, settings: MotorSettings, off_nm: float) -> None:
        self.id, self.name = settings.id, f"motor {settings.id}"
        self._ranges = settings.ranges
        self._sources = [reading.source for reading in settings.inputs]
        self.no_torque = frames.torque_command(off_nm, self._ranges)
        self.restart()

    def restart(self) -> None:
        self._position = self._speed = self._asked_nm = 0.0

    def command(self, torque_nm: float) -> bytes:
        limit = self._ranges.torque_nm
        self._asked_nm = min(max(torque_nm, -limit), limit)
        return frames.torque_command(torque_nm, self._ranges)

    def readings(self, data: bytes, is_on: bool) -> list[float]:
        reply, ranges = frames.parse_reply(data, self._ranges), self._ranges
        if reply.error:
            cause = frames.ERRORS.get(reply.error, "a fault")
            raise DeviceError(
                f"{self.name} reports {cause} (error {reply.error}); remove the cause, "
                "switch the motor off and on, then `reset`"
            )
        if reply.temperature is None and "temperature" in self._sources:
            raise DeviceError(f"the firmware of {self.name} gives no temperature; drop that input")
        self._position = frames.unwrapped(
            reply.position_rad, self._position, ranges.position_rad, frames.MAX_16_BITS
        )
        self._speed = frames.unwrapped(
            reply.speed_rad_s, self._speed, ranges.speed_rad_s, frames.MAX_12_BITS
        )
        expected_nm = self._asked_nm if is_on else 0.0
        values = {
            "position": self._position,
            "velocity": self._speed,
            "torque": frames.unwrapped(
                reply.torque_nm, expected_nm, ranges.torque_nm, frames.MAX_12_BITS
            ),
            "temperature": reply.temperature or 0,
        }
        return [values[source] for source in self._sources]
