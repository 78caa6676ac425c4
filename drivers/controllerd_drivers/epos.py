"""A Maxon EPOS2 or EPOS4 in velocity mode. It keeps its last speed if the host dies."""

import time
from contextlib import suppress
from typing import Literal

from pydantic import Field

from controllerd.hal import Array, DeviceError, Driver, Feed, Rig, Scaled, Scaling, Worker, clock
from controllerd.hal.scaling import saturated
from controllerd_drivers import cia402
from controllerd_drivers.epos_frames import Dictionary, Protocol
from controllerd_drivers.ports import PortSettings

# Index, subindex and format.
EPOS2_OBJECTS = {
    "position": (0x6064, 0, "i"),
    "velocity": (0x606C, 0, "i"),
    "current": (0x6078, 0, "h"),
}
EPOS4_OBJECTS = EPOS2_OBJECTS | {"current": (0x30D1, 2, "i")}


class Reading(Scaled):
    source: Literal["position", "velocity", "current"]


class Epos(Driver):
    """Raw units are the drive's: encoder counts, and rpm at the motor."""

    class Settings(PortSettings):
        protocol: Protocol
        node: int = Field(1, ge=0, le=127)
        rate_hz: float = Field(100.0, gt=0, le=1000, description="Polls a second, at most")
        inputs: list[Reading] = Field(min_length=1)
        output: Scaled
        mode_of_operation: int | None = Field(None, description="By default −2, or 9 on an EPOS4")
        timeout_ms: float = Field(100.0, ge=5, le=1000, description="Should the loop alone hang")
        reply_ms: float = Field(30.0, gt=0, le=100)

    def __init__(self, settings: Settings, rig: Rig) -> None:
        self._settings, self._port = settings, settings.make_port()
        self._drive = Dictionary(
            self._port, settings.protocol, settings.node, settings.reply_ms / 1000
        )
        self._mode = settings.mode_of_operation or (9 if settings.protocol == "epos4" else -2)
        self._set_point = 0x206B if self._mode == -2 else 0x60FF
        objects = EPOS4_OBJECTS if settings.protocol == "epos4" else EPOS2_OBJECTS
        self._objects = [objects[reading.source] for reading in settings.inputs]
        self._feed = Feed("motor", settings.inputs, settings.rate_hz)
        self._scaling = Scaling([settings.output])
        self._off_rpm = float(self._scaling.off[0])
        self.streams, self.outputs = [self._feed.stream], self._scaling.channels
        self._worker: Worker | None = None

    def open(self) -> None:
        self._port.open()
        self._turn_off()
        if cia402.in_fault(self._drive.read(cia402.STATUSWORD, form="H")):
            self._drive.write(cia402.CONTROLWORD, cia402.FAULT_RESET)
            self._drive.write(cia402.CONTROLWORD, cia402.DISABLE_VOLTAGE)
        self._drive.write(cia402.MODE_OF_OPERATION, self._mode)
        self._power, self._controlword = cia402.Power("the EPOS"), cia402.DISABLE_VOLTAGE
        self._wish = (self._off_rpm, False, clock())
        self._worker = Worker("the EPOS link", self._poll)

    def read(self, now: float) -> None:
        assert self._worker
        self._worker.check()

    def write(self, now: float, command: Array, enabled: bool) -> None:
        self._wish = (float(self._scaling.to_raw(command)[0]), enabled, clock())

    def close(self) -> None:
        if self._worker:
            self._worker.stop()
            self._worker = None
            with suppress(Exception):
                self._turn_off()
        self._port.close()

    def _turn_off(self) -> None:
        self._set_speed(self._off_rpm)
        self._drive.write(cia402.CONTROLWORD, cia402.DISABLE_VOLTAGE)

    def _set_speed(self, rpm: float) -> None:
        self._drive.write(self._set_point, int(saturated(rpm, "i")))

    def _poll(self) -> None:
        began = clock()
        try:
            self._command()
            asked = clock()
            self._feed.push_at([[self._drive.read(*entry) for entry in self._objects]], asked)
        except Exception:
            with suppress(Exception):  # the drive may still hear, and nothing else will stop it
                self._turn_off()
            raise
        time.sleep(max(0.0, began + 1 / self._settings.rate_hz - clock()))

    def _command(self) -> None:
        status = self._drive.read(cia402.STATUSWORD, form="H")
        self._power.check(status)
        rpm, enabled, given = self._wish
        if enabled and clock() - given > self._settings.timeout_ms / 1000:
            raise DeviceError("commands stopped coming, so the EPOS was turned off")
        controlword = self._power.controlword(status, enabled, clock())
        self._set_speed(rpm if self._power.running else self._off_rpm)
        if controlword != self._controlword:
            self._drive.write(cia402.CONTROLWORD, controlword)
            self._controlword = controlword
