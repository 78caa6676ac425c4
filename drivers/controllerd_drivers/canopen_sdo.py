"""Reads and writes a node's objects, of up to four bytes. It blocks, so the tick never uses it."""

import struct
from typing import Any

from controllerd.hal import DeviceError
from controllerd_drivers.can_bus import CHECK_THE_BUS, CanBus
from controllerd_drivers.canopen_layout import Entry, layout

REQUEST, REPLY = 0x600, 0x580
READ, WRITE, WRITTEN, ABORT = 0x40, 0x23, 0x60, 0x80
COMMAND_BITS, EXPEDITED = 0xE0, 0x02
REPLY_S = 0.5
FRAME = struct.Struct("<BHB4s")
ABORTS = {
    0x06010000: "it cannot be used in that way",
    0x06010002: "it is read-only",
    0x06020000: "it has no such object",
    0x06040041: "that object cannot go in a PDO",
    0x06040042: "the PDO would be too long",
    0x06070010: "the object has another size",
    0x06090011: "it has no such subindex",
    0x06090030: "the value is out of range",
    0x06090031: "the value is too high",
    0x06090032: "the value is too low",
    0x08000022: "not in its present state",
}


class RefusedError(DeviceError):
    """The node has answered, and will not do it."""


class Dictionary:
    def __init__(self, bus: CanBus, node: int) -> None:
        self._bus, self._node = bus, node

    def read(self, entry: Entry) -> Any:
        data = self._reply_to(FRAME.pack(READ, entry.number, entry.subindex, b""), entry, READ)
        return layout([entry]).unpack_from(data)[0]

    def write(self, entry: Entry, value: float) -> None:
        self._reply_to(self._writing(entry, value), entry, WRITTEN)

    def write_unconfirmed(self, entry: Entry, value: float) -> None:
        self._bus.send_patiently(REQUEST + self._node, self._writing(entry, value))

    def _writing(self, entry: Entry, value: float) -> bytes:
        data = layout([entry]).pack(value)
        unused_bytes = 4 - len(data)
        return FRAME.pack(WRITE | unused_bytes << 2, entry.number, entry.subindex, data)

    def _reply_to(self, request: bytes, entry: Entry, expected: int) -> bytes:
        self._bus.send_patiently(REQUEST + self._node, request)
        for identifier, frame in self._bus.arriving(REPLY_S):
            if identifier != REPLY + self._node or len(frame) != FRAME.size:
                continue
            command, index, subindex, data = FRAME.unpack(frame)
            if (index, subindex) != (entry.number, entry.subindex):
                continue
            if command == ABORT:
                code = int.from_bytes(data, "little")
                raise self._refusal(entry, f"{ABORTS.get(code, 'it aborts')} (0x{code:08X})")
            if command & COMMAND_BITS == expected:
                if expected == READ and not command & EXPEDITED:
                    raise self._refusal(entry, "it is longer than four bytes")
                return data
        raise DeviceError(f"no reply from node {self._node}; check its number, and {CHECK_THE_BUS}")

    def _refusal(self, entry: Entry, reason: str) -> RefusedError:
        return RefusedError(
            f"node {self._node} refuses object {entry}: {reason}; "
            "compare the profile with the drive's manual"
        )
