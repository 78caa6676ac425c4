"""The EPFL haptic paddle's firmware, as far as its protocol goes."""

import math
import struct

from emulators import Pace, example_section
from emulators.wires import Pty

MAX_STREAMED = 30
# Name, type code, access and format.
VARIABLES = [
    ("timestep [us]", 5, 2, "I"),
    ("motor_torque [N.m]", 9, 2, "f"),
    ("encoder_paddle_pos [deg]", 9, 0, "f"),
    ("EMG voltage", 10, 0, "d"),
    ("led", 1, 2, "B"),
]


def message(kind, payload=b""):
    return bytes([0x80 + kind, *(nibble for byte in payload for nibble in divmod(byte, 16))])


class Paddle:
    powered = True

    def power_up(self):
        self.values, self.streamed, self.stream_id = [350, 0.0, -20.0, 1.0, 0], [], 0
        self._kind, self._nibbles, self._pace = 0, [], Pace(1000)
        self.announcement = message(3, b"booted\0")

    def applied(self):
        return [15 * self.values[1]]

    def damage(self, data, rng):
        """With no checksum, only a lost, an extra or an impossible byte can be noticed."""
        at = rng.randrange(len(data))
        return data[:at] + rng.choice([b"", b"\x55", data[at : at + 1] + b"\x03"]) + data[at + 1 :]

    def exchange(self, data):
        out, self.announcement = self.announcement, b""
        for byte in data:
            if byte & 0x80:
                self._kind, self._nibbles = byte & 0x7F, []
            else:
                self._nibbles.append(byte)
            if len(self._nibbles) % 2 == 0:
                pairs = zip(self._nibbles[::2], self._nibbles[1::2], strict=True)
                out += self._obey(bytes(16 * high + low for high, low in pairs))
        for n in self._pace.due():
            self.values[3] = 1 + 0.005 * (n % 2)
            if self.streamed:
                time_us = (1000 * n - 300_000) & 0xFFFFFFFF  # it wraps during a test
                values = b"".join(
                    struct.pack("<" + VARIABLES[v][3], self.values[v]) for v in self.streamed
                )
                out += message(2, struct.pack("<BI", self.stream_id, time_us) + values)
        return out

    def _obey(self, payload):
        if self._kind == 1:
            return message(0)
        if self._kind == 2:
            entries = (
                name.encode().ljust(50, b"\0") + bytes([code, access, struct.calcsize(form)])
                for name, code, access, form in VARIABLES
            )
            return message(4, bytes([len(VARIABLES)]) + b"".join(entries))
        if self._kind == 3 and payload and len(payload) == 2 + payload[0] <= 2 + MAX_STREAMED:
            self.stream_id, *self.streamed = payload[1:]
        if self._kind == 5 and payload:
            form = struct.Struct("<" + VARIABLES[payload[0]][3])
            if len(payload) == 1 + form.size:
                (self.values[payload[0]],) = form.unpack(payload[1:])
        return b""


def paddle(folder):
    readings = {"encoder.paddle": math.radians(-20), "emg.flexor": 1e-3}
    return Pty(
        folder / "tty", Paddle(), example_section("paddle"), readings, {"command.paddle": 0.2}
    )
