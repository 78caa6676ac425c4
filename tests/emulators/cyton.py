"""An OpenBCI Cyton and its dongle, for BrainFlow's own code to read on a pty."""

from emulators import Pace
from emulators.wires import Pty

UV_A_COUNT = 4.5e6 / 24 / (2**23 - 1)
RATES_HZ = {b"~6": 250, b"~5": 500, b"~4": 1000}


class Cyton:
    PACKET = 33

    def power_up(self):
        self._rate_hz, self._pace = 250, None

    def exchange(self, data):
        reply = b""
        if b"v" in data:
            self.power_up()
            reply = b"OpenBCI V3 8-16 channel\nFirmware: v3.1.2\n$$$"
        if b"d" in data:
            reply = b"updating channel settings to default$$$"
        if data in RATES_HZ:
            self._rate_hz = RATES_HZ[data]
            reply = b"Success: Sample rate is %dHz$$$" % self._rate_hz
        if b"b" in data:
            self._pace = Pace(self._rate_hz)
        if b"s" in data:
            self._pace = None
        return reply + b"".join(map(self._packet, self._pace.due() if self._pace else ()))

    def damage(self, data, rng):
        """A packet has no checksum, so all that can be noticed is a wrong last byte."""
        return data[:-1] + b"\x00"

    def applied(self):
        return []

    def _packet(self, n):
        microvolts = [500 * (channel - 2.5) + 2 * (n % 3 - 1) for channel in range(1, 9)]
        counts = (round(uv / UV_A_COUNT).to_bytes(3, "big", signed=True) for uv in microvolts)
        return bytes([0xA0, n % 256]) + b"".join(counts) + bytes(6) + b"\xc0"


def cyton(folder):
    inputs = [{"source": 8, "channel": "emg.biceps"}, {"source": 1, "channel": "emg.triceps"}]
    section = {"driver": "brainflow", "board": "cyton", "inputs": inputs, "serial": {}}
    section |= {"commands": ["~4"], "rate_hz": 1000}  # the conformance rig's filters need that
    stand = Pty(folder / "tty", Cyton(), section, {"emg.biceps": 2750e-6, "emg.triceps": -750e-6})
    stand.section["serial_port"] = stand.section.pop("serial")["port"]
    return stand
