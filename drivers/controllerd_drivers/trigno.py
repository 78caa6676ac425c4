"""Delsys Trigno EMG, from the TCP server in Delsys's Control Utility."""

import socket
from contextlib import ExitStack, suppress

import numpy as np
from pydantic import Field

from controllerd import hal
from controllerd.hal import DeviceError, Driver, Feed, Rig, Scaled, explained

SLOTS = 16
ROW_BYTES = 4 * SLOTS
END = b"\r\n\r\n"
PATIENCE_S = 3.0


class Sensor(Scaled):
    source: int = Field(ge=1, le=SLOTS, description="Its slot")
    unit: str = "V"


class Trigno(Driver):
    class Settings(hal.Settings):
        host: str
        command_port: int = Field(50040, ge=1, le=65535)
        data_port: int = Field(50043, ge=1, le=65535)
        rate_hz: float = Field(2000.0, gt=0)
        inputs: list[Sensor] = Field(min_length=1)
        delay_ms: float = Field(0.0, ge=0)

    def __init__(self, settings: Settings, rig: Rig) -> None:
        self._settings = settings
        self._feed = Feed("emg", settings.inputs, settings.rate_hz, settings.delay_ms)
        self.streams = [self._feed.stream]
        self._opened = ExitStack()

    def open(self) -> None:
        settings = self._settings
        self._feed.restart()
        self._partial = b""
        mend = "start the Trigno Control Utility there, and check the firewall"
        with explained(f"Trigno at {settings.host}", mend, OSError, ValueError, ZeroDivisionError):
            self._commands = self._connect(settings.command_port)
            self._reply()  # the banner
            self._opened.callback(self._commands.sendall, b"STOP" + END + b"QUIT" + END)
            self._order("ENDIAN LITTLE")
            rate = float(self._ask("MAX SAMPLES EMG?")) / float(self._ask("FRAME INTERVAL?"))
            if abs(rate / settings.rate_hz - 1) > 1e-3:
                raise DeviceError(f"the Trigno samples at {rate:.3f} Hz; set rate_hz to that")
            columns = {sensor.source: self._column(sensor.source) for sensor in settings.inputs}
            if len(set(columns.values())) < len(columns):
                raise DeviceError("the Trigno puts two sensors in one place; pair them again")
            self._columns = [columns[sensor.source] for sensor in settings.inputs]
            self._data = self._connect(settings.data_port)
            self._data.setblocking(False)
            self._order("START")

    def read(self, now: float) -> None:
        with explained("Trigno", "check its computer", OSError), suppress(BlockingIOError):
            received = self._data.recv(256 * ROW_BYTES)
            if not received:
                raise ConnectionError("the server closed the connection")
            data = self._partial + received
            rows = len(data) // ROW_BYTES
            self._partial = data[rows * ROW_BYTES :]
            values = np.frombuffer(data, "<f4", rows * SLOTS).reshape(rows, SLOTS)
            self._feed.push(values.take(self._columns, axis=1), now)

    def close(self) -> None:
        with suppress(OSError):
            self._opened.close()

    def _column(self, slot: int) -> int:
        """A sensor's place in a row need not be its slot, as some sensors take several places."""
        if self._ask(f"SENSOR {slot} PAIRED?") != "YES":
            raise DeviceError(f"Trigno slot {slot} has no sensor; pair one")
        reply = self._ask(f"SENSOR {slot} STARTINDEX?")
        if not (reply.isdecimal() and 1 <= int(reply) <= SLOTS):
            raise DeviceError(
                f"the Trigno gives {reply[:40]!r} for the place of sensor {slot} in its data; "
                "switch that sensor on, or update the Control Utility"
            )
        return int(reply) - 1

    def _connect(self, port: int) -> socket.socket:
        connection = socket.create_connection((self._settings.host, port), PATIENCE_S)
        return self._opened.enter_context(connection)

    def _order(self, command: str) -> None:
        if (reply := self._ask(command)) != "OK":
            raise DeviceError(f"the Trigno answers {command} with {reply!r}; close other clients")

    def _ask(self, command: str) -> str:
        self._commands.sendall(command.encode() + END)
        return self._reply()

    def _reply(self) -> str:
        reply = b""
        while not reply.endswith(END):
            received = self._commands.recv(1024)
            if not received or len(reply) > 4096:
                raise ConnectionError("no proper reply")
            reply += received
        return reply.decode("latin-1").strip()
