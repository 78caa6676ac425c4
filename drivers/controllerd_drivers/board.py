"""Any board that runs the board link: the SMA PWM board, the MR orthosis, the USB EMG board."""

import struct
from contextlib import suppress

from pydantic import Field

from controllerd.hal import Array, DeviceError, Driver, Feed, Rig, Scaled, Scaling, clock
from controllerd_drivers import board_link as link
from controllerd_drivers.ports import PortSettings

HELLO_EVERY_S = 0.1
USABLE_SHARE = 0.9


class Board(Driver):
    class Settings(PortSettings):
        rate_hz: float = Field(gt=0)
        inputs: list[Scaled] = Field(
            min_length=1, max_length=32, description="In the board's order"
        )
        outputs: list[Scaled] = Field([], max_length=8)
        timeout_ms: int = Field(100, ge=5, le=1000, description="The board's own time-out")
        boot_s: float = Field(3.0, gt=0, le=30, description="Opening a port restarts some boards")
        delay_ms: float = Field(0.0, ge=0)

    stops_by_itself = True

    def __init__(self, settings: Settings, rig: Rig) -> None:
        self._settings, self._port = settings, settings.make_port()
        self._feed = Feed("samples", settings.inputs, settings.rate_hz, settings.delay_ms)
        self._row = struct.Struct(f"<{len(settings.inputs)}h")
        self._scaling = Scaling(settings.outputs)
        self.streams, self.outputs = [self._feed.stream], self._scaling.channels
        commands = rig.rate_hz * (link.OVERHEAD + 2 * len(self.outputs)) * bool(self.outputs)
        needed = max(commands, settings.rate_hz * 2 * len(settings.inputs))
        settings.check_traffic(needed / USABLE_SHARE, "raise baud")

    def open(self) -> None:
        self._port.open()
        self._decoder, self._sequence = link.Decoder(), 0
        self._next_row: int | None = None
        self._was_on = self._enabled = False
        self._feed.restart()
        info = self._greet()
        ours = (len(self._settings.inputs), len(self.outputs), self._settings.timeout_ms)
        inputs, outputs, timeout_ms, rate_hz = struct.unpack("<BBHf", info)
        rate_differs = abs(rate_hz / self._settings.rate_hz - 1) > 1e-3
        if (inputs, outputs, timeout_ms) != ours or rate_differs:
            raise DeviceError(
                f"the board has {inputs} inputs at {rate_hz:g} Hz, {outputs} outputs and a "
                f"time-out of {timeout_ms} ms; make the profile say the same"
            )

    def read(self, now: float) -> None:
        values, lost = b"", 0
        for version, kind, sequence, payload in self._decoder.feed(self._port.read()):
            rows, odd = divmod(len(payload) - 1, self._row.size)
            if version != link.VERSION or kind != link.SAMPLES or odd or rows < 1:
                continue
            skipped = 0 if self._next_row is None else (sequence - self._next_row) & 0xFFFF
            if skipped >= 0x8000:  # a repeat, or a straggler
                continue
            self._next_row, lost = sequence + rows, lost + skipped
            self._check(payload[0])
            values += payload[1:]
        if values:
            self._feed.push(list(self._row.iter_unpack(values)), now, lost)

    def write(self, now: float, command: Array, enabled: bool) -> None:
        self._enabled, self._sequence = enabled, self._sequence + 1
        self._was_on = self._was_on and enabled
        counts = [min(max(round(x), -32767), 32767) for x in self._scaling.row_to_raw(command)]
        payload = struct.pack(f"<B{len(counts)}h", enabled, *counts)
        self._port.write(link.encode(link.COMMAND, self._sequence, payload))

    def close(self) -> None:
        with suppress(Exception):
            self._say_hello()  # which turns the outputs off
        self._port.close()

    def _check(self, status: int) -> None:
        if status & link.BOARD_FAULT:
            raise DeviceError("the board reports a fault and has cut its outputs; see its firmware")
        if self._was_on and status & link.TIMED_OUT:
            raise DeviceError("the board timed out and cut its outputs; check its cable")
        self._was_on = self._enabled and bool(self._was_on or status & link.ENABLED)

    def _say_hello(self) -> None:
        self._port.write(link.encode(link.HELLO, 0, struct.pack("<H", self._settings.timeout_ms)))

    def _greet(self) -> bytes:
        deadline, next_hello = clock() + self._settings.boot_s, 0.0
        while (now := clock()) < deadline:
            if now >= next_hello:
                next_hello = now + HELLO_EVERY_S
                self._say_hello()
            for version, kind, _, payload in self._decoder.feed(self._port.read(HELLO_EVERY_S)):
                if version != link.VERSION:
                    raise DeviceError(
                        f"the board speaks version {version} of the link, and this release "
                        f"version {link.VERSION}; rebuild its firmware with our board_link.c"
                    )
                if kind == link.INFO and len(payload) == 8:
                    return payload
        raise DeviceError("the board does not answer; check its power, firmware and baud rate")
