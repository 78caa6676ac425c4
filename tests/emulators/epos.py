"""A Maxon EPOS, frame by frame. It shares no code with the driver."""

import math
import struct
import time

from emulators import example_section
from emulators.drive import ENABLED, Drive
from emulators.wires import Pty, Usb, flip_a_bit

FRAME_TIMEOUT_S = 0.02


def crc(first_word, data):
    register = 0
    for word in (first_word, *struct.unpack(f"<{len(data) // 2}H", data), 0):
        for bit in range(15, -1, -1):
            register = (register << 1 | word >> bit & 1) ^ (0x11021 if register & 0x8000 else 0)
    return struct.pack("<H", register)


class Epos:
    damage = staticmethod(flip_a_bit)

    def __init__(self, protocol):
        self.protocol, self.is_4 = protocol, protocol == "epos4"
        self.power_up()

    def power_up(self):
        self.drive = Drive()
        self.objects = {0x6064: 0x9090, 0x606C: 0, 0x6060: 1}  # 0x90 needs stuffing
        self.objects |= {(0x30D1, 1): -99, (0x30D1, 2): -144} if self.is_4 else {0x6078: -144}
        self.objects[0x60FF if self.is_4 else 0x206B] = 0
        self._restart()

    @property
    def powered(self):
        return self.drive.status == ENABLED

    def applied(self):
        mode, set_point = (9, 0x60FF) if self.is_4 else (-2, 0x206B)
        running = self.powered and self.objects[0x6060] == mode
        return [running * self.objects[set_point] / 50 * math.pi / 30]

    def exchange(self, data):
        self._out = b""
        if time.monotonic() - self._heard > FRAME_TIMEOUT_S:
            self._restart()
        for byte in data:
            self._heard = time.monotonic()
            self._parser.send(byte)
        return self._out

    def _restart(self):
        self._heard = time.monotonic()
        self._parser = self._rs232() if self.protocol == "epos2-rs232" else self._stuffed()
        next(self._parser)

    def _answer(self, opcode, data):
        index = int.from_bytes(data[1:3] if self.is_4 else data[:2], "little")
        assert data[0 if self.is_4 else 3] == 1, "wrong node"
        if subindex := data[3 if self.is_4 else 2]:
            index = (index, subindex)
        value = int.from_bytes(data[4:], "little", signed=True)
        if opcode == (0x60 if self.is_4 else 0x10):
            if index not in (0x6041, *self.objects):
                return struct.pack("<Ii", 0x06020000, 0)
            return struct.pack(
                "<Ii", 0, self.drive.status if index == 0x6041 else self.objects[index]
            )
        assert opcode == (0x68 if self.is_4 else 0x11)
        if index == 0x6040:
            self.drive.control(value)
        elif index in self.objects:
            self.objects[index] = value
        else:
            return struct.pack("<I", 0x06020000)
        return bytes(4)

    def _take(self, count, stuffed=False):
        data = b""
        while len(data) < count:
            data += bytes([(yield)])
            if stuffed and data[-1] == 0x90:
                yield
        return data

    def _rs232(self):
        while True:
            opcode = yield
            if opcode not in (0x10, 0x11):
                continue
            self._out += b"O"
            length = yield
            body = yield from self._take(2 * length + 4)
            intact = crc(opcode << 8 | length, body[:-2]) == body[-2:]
            self._out += b"O\0" if intact else b"F"
            if intact:
                reply = self._answer(opcode, body[:-2])
                if (yield) == ord("O"):
                    length = len(reply) // 2 - 1
                    self._out += bytes([length]) + reply + crc(length, reply)

    def _stuffed(self):
        while True:
            if (yield) != 0x90 or (yield) != 0x02:
                continue
            opcode, words = yield from self._take(2, stuffed=True)
            body = yield from self._take(2 * words + 2, stuffed=True)
            if crc(words << 8 | opcode, body[:-2]) == body[-2:]:
                reply = self._answer(opcode, body[:-2])
                reply = bytes([0, len(reply) // 2]) + reply + crc(len(reply) // 2 << 8, reply)
                self._out += b"\x90\x02" + reply.replace(b"\x90", b"\x90\x90")


def epos(folder, protocol):
    section = example_section("epos") | {"protocol": protocol, "timeout_ms": 1000, "reply_ms": 60}
    readings = {"spool.angle": 0x9090 / 2000 / 50 * 2 * math.pi, "spool.current": -0.144}
    values = (readings, {"command.cable": -3.0})
    if protocol != "epos2-usb":
        return Pty(folder / "tty", Epos(protocol), section, *values)
    del section["serial"]
    section["usb"] = {"vendor_id": 0x0403, "product_id": 0xA8B0, "ftdi_baud": 1_000_000}
    return Usb(Epos(protocol), section, *values)
