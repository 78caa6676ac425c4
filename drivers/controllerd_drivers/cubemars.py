"""CubeMars (T-Motor) AK actuators on CAN, in torque. Each frame to a motor draws one reply."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Self

from pydantic import Field, model_validator

from controllerd.hal import Array, DeviceError, Driver, Feed, Rig, Scaling, listed, streams_of
from controllerd_drivers import cubemars_frames as frames
from controllerd_drivers.can_bus import (
    CHECK_THE_BUS,
    CanBus,
    CanSettings,
    Frame,
    Replies,
    check_load,
    check_unique,
)
from controllerd_drivers.cubemars_motor import Motor, MotorSettings

REPLY_S = 0.5
STEPS_TO_ENABLE = 2


class CubeMars(Driver):
    """A motor's own time-out cannot be read over CAN, so the driver never claims one."""

    class Settings(CanSettings):
        motors: list[MotorSettings] = Field(min_length=1, max_length=32)
        reply_id: int = Field(0, ge=0, le=0x7FF, description="Unless a motor replies on its own")
        timeout_ms: float | None = Field(None, ge=5, le=1000, description="As set in the motors")

        @model_validator(mode="after")
        def _ids_differ(self) -> Self:
            check_unique([motor.id for motor in self.motors], "id")
            return self

    def __init__(self, settings: Settings, rig: Rig) -> None:
        check_load([8, 8] * len(settings.motors), rig.rate_hz, settings.bitrate)
        self._settings, self._bus = settings, CanBus(settings, "cubemars")
        inputs = [reading for motor in settings.motors for reading in motor.inputs]
        self._feed = Feed("motors", inputs, rig.rate_hz)
        self._scaling = Scaling([motor.output for motor in settings.motors])
        self._motors = list(map(Motor, settings.motors, self._scaling.off.tolist()))
        self._places = {motor.id: n for n, motor in enumerate(self._motors)}
        self.streams, self.outputs = streams_of(self._feed), self._scaling.channels

    def open(self) -> None:
        names = [motor.name for motor in self._motors]
        self._replies = Replies(self._feed, names, self._settings.max_lost_frames)
        self._enabled_for, self._written_at = 0, 0.0
        self._bus.open()
        for n, data in self._turn_off_and_wait().items():
            self._motors[n].restart()
            self._motors[n].readings(data, is_on=False)

    def read(self, now: float) -> None:
        for n, data in self._from_motors(self._bus.arrived()):
            self._replies.add(n, self._motors[n].readings(data, self._enabled_for > 0))
        self._replies.push()

    def write(self, now: float, command: Array, enabled: bool) -> None:
        if enabled:
            self._check_pause(now)
            self._drive(command)
        else:
            if self._enabled_for:
                self._send_no_torque()
            for motor in self._motors:  # as a poll, this is the one frame that can start nothing
                self._bus.send(motor.id, frames.MOTOR_OFF)
        self._enabled_for = self._enabled_for + 1 if enabled else 0
        self._written_at = now
        self._replies.expect(now)

    def close(self) -> None:
        if self._bus.is_open:
            with suppress(DeviceError):
                self._turn_off_and_wait()
        self._bus.close()

    def _drive(self, command: Array) -> None:
        torques = self._scaling.row_to_raw(command)
        for motor, torque_nm in zip(self._motors, torques, strict=True):
            if self._enabled_for >= STEPS_TO_ENABLE:
                self._bus.send(motor.id, motor.command(torque_nm))
                continue
            # "On" resumes the motor's last command, so zero goes before it and straight after.
            if self._enabled_for:
                self._bus.send(motor.id, frames.MOTOR_ON)
            self._bus.send(motor.id, motor.no_torque)

    def _send_no_torque(self) -> None:
        for motor in self._motors:
            self._bus.send(motor.id, motor.no_torque)

    def _check_pause(self, now: float) -> None:
        """A motor that has timed out would take up the next command as if nothing had happened."""
        timeout_ms, pause_ms = self._settings.timeout_ms, 1000 * (now - self._written_at)
        if timeout_ms and self._enabled_for and pause_ms > timeout_ms:
            raise DeviceError(
                f"commands paused for {pause_ms:.0f} ms, so the motors have timed out; "
                "see `controllerd bench`, then `reset`"
            )

    def _turn_off_and_wait(self) -> dict[int, bytes]:
        """Returns each motor's last reply. An absent motor does not hold up the others."""
        for _ in self._bus.arrived():  # these say nothing of the present
            pass
        for motor in self._motors:
            self._bus.send_patiently(motor.id, motor.no_torque)
            self._bus.send_patiently(motor.id, frames.MOTOR_OFF)
        replies: dict[int, bytes] = {}
        for count, (n, data) in enumerate(self._from_motors(self._bus.arriving(REPLY_S)), 1):
            replies[n] = data
            if count >= 2 * len(self._motors) and len(replies) == len(self._motors):
                break
        if absent := [motor.name for n, motor in enumerate(self._motors) if n not in replies]:
            raise DeviceError(
                f"no reply from {listed(absent)}; see that each has that id and is in MIT mode, "
                f"and {CHECK_THE_BUS}"
            )
        return replies

    def _from_motors(self, arrivals: Iterable[Frame]) -> Iterator[tuple[int, bytes]]:
        """The replies among these frames, each with the place of its motor."""
        for identifier, data in arrivals:
            is_reply = len(data) in frames.REPLY_BYTES and data[0] in self._places
            if is_reply and identifier in (self._settings.reply_id, data[0]):
                yield self._places[data[0]], data
