"""The EPFL haptic paddle, whose firmware shares named variables over a serial port."""

import re
import struct
from contextlib import suppress
from typing import NamedTuple

from pydantic import Field

from controllerd.hal import Array, DeviceError, Driver, Feed, Rig, Scaled, Scaling, clock, suggest
from controllerd.hal.scaling import saturated
from controllerd_drivers.ports import PortSettings

PING, LIST, STREAM, SET = 1, 2, 3, 5  # from the host
STREAMED, LISTED, RESTARTED = 2, 4, 5  # from the board
FORMATS = "?BbHhIiQqfd"
ENTRY = struct.Struct("<50sBBB")
STREAM_HEADER = "<BI"
READ_ONLY, WRITE_ONLY = 0, 1
STREAM_ID = 1
MAX_STREAMED = 30
"""Variables. The firmware has room for no more."""
MAX_MESSAGE = 32_768
PATIENCE_S = 2.0

_MESSAGE = re.compile(rb"[\x80-\xff][\x00-\x7f]*")
_TO_HEX = b"0123456789abcdef".ljust(256, b"?")
_FROM_HEX = bytes.maketrans(b"0123456789abcdef", bytes(range(16)))


class Variable(Scaled):
    source: str = Field(description="Its name in the firmware")


class Listed(NamedTuple):
    number: int
    form: str
    access: int


def encode(kind: int, payload: bytes = b"") -> bytes:
    return bytes([0x80 + kind]) + payload.hex().encode().translate(_FROM_HEX)


def decode(message: bytes) -> tuple[int, bytes | None]:
    """The kind and payload; no payload if the nibbles are damaged."""
    try:
        return message[0] - 0x80, bytes.fromhex(message[1:].translate(_TO_HEX).decode())
    except ValueError:
        return message[0] - 0x80, None


class Paddle(Driver):
    """The protocol has no checksum and no keep-alive."""

    class Settings(PortSettings):
        rate_hz: float = Field(1000.0, gt=0, description="At which the firmware streams")
        inputs: list[Variable] = Field(min_length=1, max_length=MAX_STREAMED)
        outputs: list[Variable] = Field([], max_length=8)
        delay_ms: float = Field(0.0, ge=0)

    def __init__(self, settings: Settings, rig: Rig) -> None:
        self._settings, self._port = settings, settings.make_port()
        self._feed = Feed("samples", settings.inputs, settings.rate_hz, settings.delay_ms)
        self._scaling = Scaling(settings.outputs)
        self.streams, self.outputs = [self._feed.stream], self._scaling.channels
        self._targets: list[Listed] = []
        self._command_rate_hz = rig.rate_hz
        # Only the firmware knows the variables' sizes, and none is under a byte.
        self._check_traffic("B" * len(settings.inputs), "B" * len(settings.outputs))

    def open(self) -> None:
        self._port.open()
        self._partial, self._targets = b"", []
        self._last_us: int | None = None
        self._feed.restart()
        variables = self._list_variables()
        inputs = [_find(variables, v.source, WRITE_ONLY) for v in self._settings.inputs]
        self._targets = [_find(variables, v.source, READ_ONLY) for v in self._settings.outputs]
        self._send_zeros()
        forms = "".join(variable.form for variable in inputs)
        self._check_traffic(forms, "".join(target.form for target in self._targets))
        self._packet = struct.Struct(STREAM_HEADER + forms)
        numbers = [variable.number for variable in inputs]
        self._port.write(encode(STREAM, bytes([len(numbers), STREAM_ID, *numbers])))

    def read(self, now: float) -> None:
        rows, elapsed_us = [], 0
        for kind, payload in self._messages(self._port.read()):
            if kind == RESTARTED and payload == b"":
                raise DeviceError("the paddle has restarted; check its power")
            if kind != STREAMED or payload is None or len(payload) != self._packet.size:
                continue
            stream, time_us, *values = self._packet.unpack(payload)
            step = 1 if self._last_us is None else (time_us - self._last_us) & 0xFFFFFFFF
            if stream == STREAM_ID and 0 < step < 2**31:
                self._last_us, elapsed_us = time_us, elapsed_us + step
                rows.append(values)
        if rows:
            self._feed.push(rows, now, elapsed_us * 1e-6 * self._settings.rate_hz - len(rows))

    def write(self, now: float, command: Array, enabled: bool) -> None:
        if enabled:
            self._send(self._scaling.row_to_raw(command))
        else:
            self._send_zeros()

    def close(self) -> None:
        with suppress(Exception):
            self._send_zeros()
            self._port.write(encode(STREAM, bytes([0, STREAM_ID])))
        self._port.close()

    def _check_traffic(self, input_forms: str, output_forms: str) -> None:
        settings = self._settings
        streamed = settings.rate_hz * _bytes_on_the_line(STREAM_HEADER + input_forms)
        settings.check_traffic(streamed, "read fewer inputs, or make the firmware stream slower")
        commands = sum(_bytes_on_the_line(f"<B{form}") for form in output_forms)
        settings.check_traffic(self._command_rate_hz * commands, "write fewer outputs")

    def _send_zeros(self) -> None:
        self._send(self._scaling.off.tolist())

    def _send(self, values: list[float]) -> None:
        messages = b""
        for target, value in zip(self._targets, values, strict=False):  # no targets until open
            number = saturated(value, target.form)
            messages += encode(SET, struct.pack(f"<B{target.form}", target.number, number))
        self._port.write(messages)

    def _messages(self, data: bytes) -> list[tuple[int, bytes | None]]:
        """A message counts once the next begins: only then is its length known to be right."""
        *whole, partial = _MESSAGE.findall(self._partial + data) or [b""]
        self._partial = partial[:MAX_MESSAGE]
        if partial == encode(RESTARTED):  # nothing follows this one
            whole.append(partial)
        return [decode(message) for message in whole]

    def _list_variables(self) -> dict[str, Listed]:
        # The ping's reply marks the end of the list.
        self._port.write(encode(STREAM, bytes([0, STREAM_ID])) + encode(LIST) + encode(PING))
        deadline = clock() + PATIENCE_S
        while clock() < deadline:
            for kind, payload in self._messages(self._port.read(0.1)):
                if kind == LISTED and payload and len(payload) == 1 + payload[0] * ENTRY.size:
                    return {
                        name.split(b"\0")[0].decode("latin-1"): Listed(n, FORMATS[form], access)
                        for n, (name, form, access, _) in enumerate(ENTRY.iter_unpack(payload[1:]))
                        if form < len(FORMATS)
                    }
        raise DeviceError("the paddle does not list its variables; check its power and baud rate")


def _bytes_on_the_line(payload_form: str) -> int:
    return len(encode(SET, bytes(struct.calcsize(payload_form))))


def _find(variables: dict[str, Listed], name: str, unusable: int) -> Listed:
    if name not in variables:
        raise DeviceError(f"the firmware has no variable {name!r}; {suggest(name, variables)}")
    if variables[name].access == unusable:
        raise DeviceError(f"the firmware does not allow that use of {name!r}; choose another")
    return variables[name]
