"""An ATI Net F/T force sensor, streaming over UDP."""

import socket
import struct
from contextlib import suppress

from pydantic import Field

from controllerd import hal
from controllerd.hal import DeviceError, Driver, Feed, Rig, Scaled, explained
from controllerd_drivers.ati_calibration import AXES, Axis

START, STOP = (struct.pack(">HHI", 0x1234, command, 0) for command in (2, 0))
RECORD = struct.Struct(">3I6i")
HARMLESS = (0, 0x0001_0000, 0x8001_0000)
"""Statuses. Bit 16 only says that a user's threshold was passed, and bit 31 that any bit is set."""
MAX_RECORDS_A_TICK = 64
REQUESTS, REQUEST_S = 5, 0.2


class Component(Scaled):
    source: Axis


class NetFT(Driver):
    """Raw units are those that the box is set to, after its counts are divided out."""

    class Settings(hal.Settings):
        host: str
        port: int = Field(49152, ge=1, le=65535)
        rate_hz: float = Field(gt=0, le=7000, description="The RDT rate set on the box")
        counts_per_force: float = Field(gt=0, description="From the box's web page, as is the next")
        counts_per_torque: float = Field(gt=0)
        inputs: list[Component] = Field(min_length=1)
        delay_ms: float = Field(0.0, ge=0)

    def __init__(self, settings: Settings, rig: Rig) -> None:
        self._address = (settings.host, settings.port)
        counts = 3 * [settings.counts_per_force] + 3 * [settings.counts_per_torque]
        axes = [AXES.index(component.source) for component in settings.inputs]
        self._picks = [(axis, counts[axis]) for axis in axes]
        self._feed = Feed("wrench", settings.inputs, settings.rate_hz, settings.delay_ms)
        self.streams = [self._feed.stream]
        self._socket: socket.socket | None = None

    def open(self) -> None:
        self._feed.restart()
        self._last: int | None = None
        self._socket = link = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        with explained(f"Net F/T at {self._address[0]}", "check its address and power", OSError):
            link.connect(self._address)
            link.settimeout(REQUEST_S)
            for _ in range(REQUESTS):
                link.send(START)
                with suppress(TimeoutError):
                    link.recv(RECORD.size)
                    link.setblocking(False)
                    return
            raise TimeoutError("no answer")

    def read(self, now: float) -> None:
        assert self._socket
        rows, steps = [], 0
        with explained("Net F/T", "check its cable", OSError), suppress(BlockingIOError):
            for _ in range(MAX_RECORDS_A_TICK):
                packet = self._socket.recv(RECORD.size + 1)
                if len(packet) != RECORD.size:
                    continue
                sequence, _, status, *counts = RECORD.unpack(packet)
                if status not in HARMLESS:
                    raise DeviceError(f"the Net F/T has status {status:#010x}; see its web page")
                step = 1 if self._last is None else (sequence - self._last) & 0xFFFFFFFF
                if 0 < step < 2**31:  # else a repeat, or a straggler
                    self._last, steps = sequence, steps + step
                    rows.append([counts[axis] / per_unit for axis, per_unit in self._picks])
        if rows:
            self._feed.push(rows, now, steps - len(rows))

    def close(self) -> None:
        if self._socket:
            with suppress(OSError):
                self._socket.send(STOP)
            self._socket.close()
