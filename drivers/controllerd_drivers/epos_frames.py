"""Reading and writing a Maxon EPOS's object dictionary, in its three framings."""

import struct
import time
from array import array
from binascii import crc_hqx
from typing import Literal

from controllerd.hal import DeviceError, clock
from controllerd_drivers.ports import Port

Protocol = Literal["epos2-rs232", "epos2-usb", "epos4"]

SYNC, DLE = b"\x90\x02", b"\x90"
READY = b"O"
TRIES = 3


class Garbled(Exception):
    """This exchange failed, but another may work."""


def crc(first_word: int, data: bytes) -> bytes:
    """CRC-CCITT over 16-bit words, high byte first, though they travel low byte first."""
    words = array("H", data)
    words.byteswap()
    return crc_hqx(first_word.to_bytes(2, "big") + words.tobytes(), 0).to_bytes(2, "little")


def frame(protocol: Protocol, opcode: int, data: bytes) -> bytes:
    words = len(data) // 2
    if protocol == "epos2-rs232":
        return bytes([opcode, words - 1]) + data + crc(opcode * 256 + words - 1, data)
    body = bytes([opcode, words]) + data + crc(words * 256 + opcode, data)
    return SYNC + body.replace(DLE, 2 * DLE)


def request(protocol: Protocol, node: int, index: int, subindex: int, value: int | None) -> bytes:
    """A read, or with a value a write."""
    if protocol == "epos4":
        opcodes, data = (0x60, 0x68), struct.pack("<BHB", node, index, subindex)
    else:
        opcodes, data = (0x10, 0x11), struct.pack("<HBB", index, subindex, node)
    if value is None:
        return frame(protocol, opcodes[0], data)
    return frame(protocol, opcodes[1], data + struct.pack("<i", value))


class Dictionary:
    """Each call waits for its reply, so it belongs in a thread."""

    def __init__(self, port: Port, protocol: Protocol, node: int, timeout_s: float) -> None:
        self._port, self._protocol, self._node, self._timeout = port, protocol, node, timeout_s
        self._waiting = b""

    def read(self, index: int, subindex: int = 0, form: str = "i") -> int:
        return int(struct.unpack_from(f"<{form}", self._exchange(index, subindex, None))[0])

    def write(self, index: int, value: int) -> None:
        self._exchange(index, 0, value)

    def _exchange(self, index: int, subindex: int, value: int | None) -> bytes:
        message = request(self._protocol, self._node, index, subindex, value)
        send = self._handshake if self._protocol == "epos2-rs232" else self._stuffed
        for _ in range(TRIES):
            self._port.read()
            self._waiting, self._deadline = b"", clock() + self._timeout
            try:
                reply = send(message)
            except Garbled as garbled:
                reason = str(garbled)
                time.sleep(self._timeout)  # a reply does not say what it answers: let late ones go
                continue
            if error := int.from_bytes(reply[:4], "little"):
                raise DeviceError(
                    f"the EPOS refuses object {index:#06x} with error {error:#010x}; "
                    "look that up in its manual"
                )
            if value is not None or len(reply) == 8:
                return reply[4:]
            reason = "a reply has the wrong length"
        raise DeviceError(f"the EPOS link failed: {reason}; check its cable, baud and protocol")

    def _handshake(self, message: bytes) -> bytes:
        for part in (message[:1], message[1:]):
            self._port.write(part)
            if self._byte() != READY:
                raise Garbled("a request was refused")
        opcode = self._byte()
        self._port.write(READY)
        length = self._byte()
        rest = b"".join(self._byte() for _ in range(2 * length[0] + 4))
        intact = opcode + length + rest == frame(self._protocol, 0, rest[:-2])
        self._port.write(READY if intact else b"F")
        if not intact:
            raise Garbled("a reply was damaged")
        return rest[:-2]

    def _stuffed(self, message: bytes) -> bytes:
        self._port.write(message)
        start = b""
        while start != SYNC:
            start = start[-1:] + self._byte()
        opcode, words = self._unstuffed(2)
        data, check = self._unstuffed(2 * words), self._unstuffed(2)
        if opcode != 0 or words < 2 or check != crc(words * 256, data):
            raise Garbled("a reply was damaged")
        return data

    def _unstuffed(self, count: int) -> bytes:
        data = b""
        for _ in range(count):
            data += self._byte()
            if data[-1:] == DLE and self._byte() != DLE:
                raise Garbled("a reply was cut short")
        return data

    def _byte(self) -> bytes:
        while not self._waiting:
            if clock() > self._deadline:
                raise Garbled("no reply")
            self._waiting = self._port.read(self._timeout)
        byte, self._waiting = self._waiting[:1], self._waiting[1:]
        return byte
