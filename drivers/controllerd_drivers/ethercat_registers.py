"""What the master reads and sets in one slave's controller. Each call blocks."""

import struct
from typing import NamedTuple

from controllerd.hal import DeviceError
from controllerd_drivers.ethercat_frames import FPRD, FPWR, Link, at_register, unwrapped

FEATURES, AL_CONTROL, AL_STATUS = 0x0008, 0x0120, 0x0130
WATCHDOG_DIVIDER, WATCHDOG_TIME, FMMUS, SYNC_MANAGERS = 0x0400, 0x0420, 0x0600, 0x0800
SYSTEM_TIME, SYNC_CONTROL, SYNC_ACTIVATION = 0x0910, 0x0980, 0x0981
SYNC_START, SYNC0_CYCLE = 0x0990, 0x09A0
INIT, SAFE_OP, OP, ERROR = 0x01, 0x04, 0x08, 0x10
HAS_CLOCK, TRIGGERS_WATCHDOG, CYCLIC_SYNC0 = 0x04, 0x40, 0x03
FIRST_STATION = 0x1001
"""SOEM numbers the slaves from here."""

_FMMU, _SYNC_MANAGER = struct.Struct("<IHBBHxBB3x"), struct.Struct("<HHB3x")
_READS, _WRITES = 1, 2


class Mapping(NamedTuple):
    """A piece of a slave's process data."""

    is_output: bool
    bits: range
    """Where it is in the bus's process image."""
    memory: range
    """Where it is in the slave."""


class Registers:
    def __init__(self, link: Link, position: int) -> None:
        self._link, self.number, self.station = link, position + 1, FIRST_STATION + position

    def state(self) -> tuple[int, int]:
        """And the code of its error."""
        state, code = struct.unpack("<H2xH", self._read(AL_STATUS, 6))
        return state & 0x1F, code

    def mappings(self) -> list[Mapping]:
        found = []
        for record in _FMMU.iter_unpack(self._read(FMMUS, 4 * _FMMU.size)):
            start, size, first_bit, last_bit, address, kind, active = record
            if active and size and kind in (_READS, _WRITES):
                bits = range(8 * start + first_bit, 8 * (start + size - 1) + last_bit + 1)
                found.append(Mapping(kind == _WRITES, bits, range(address, address + size)))
        return found

    def watchdog_ms(self) -> float:
        """After how long with no frame it drops its outputs; 0 for never.

        The time counts only if an output's sync manager triggers it, which the EEPROM decides.
        """
        outputs = [mapping.memory for mapping in self.mappings() if mapping.is_output]
        managers = _SYNC_MANAGER.iter_unpack(self._read(SYNC_MANAGERS, 8 * _SYNC_MANAGER.size))
        if not any(
            size and control & TRIGGERS_WATCHDOG and any(start in memory for memory in outputs)
            for start, size, control in managers
        ):
            return 0.0
        step_ns = 40 * (self._number(WATCHDOG_DIVIDER, 2) + 2)
        return self._number(WATCHDOG_TIME, 2) * step_ns / 1e6

    def has_clock(self) -> bool:
        return bool(self._number(FEATURES, 2) & HAS_CLOCK)

    def time_ns(self) -> int:
        return self._number(SYSTEM_TIME, 8)

    def start_sync0(self, start_ns: int, period_ns: int) -> None:
        """The slaves' clocks agree only in their low 32 bits, so the rest is this slave's own."""
        own_start_ns = unwrapped(start_ns, self.time_ns()) % 2**64
        self._write(SYNC_ACTIVATION, b"\0")
        self._write(SYNC_CONTROL, b"\0")
        self._write(SYNC_START, own_start_ns.to_bytes(8, "little"))
        self._write(SYNC0_CYCLE, period_ns.to_bytes(4, "little"))
        self._write(SYNC_ACTIVATION, bytes([CYCLIC_SYNC0]))

    def ask_for(self, state: int) -> None:
        self._write(AL_CONTROL, state.to_bytes(2, "little"))

    def _number(self, register: int, size: int) -> int:
        return int.from_bytes(self._read(register, size), "little")

    def _read(self, register: int, size: int) -> bytes:
        return self._request(FPRD, register, bytes(size))

    def _write(self, register: int, data: bytes) -> None:
        self._request(FPWR, register, data)

    def _request(self, command: int, register: int, data: bytes) -> bytes:
        reply = self._link.request(at_register(command, self.station, register, data))
        if reply is None:
            raise DeviceError(
                f"slave {self.number} does not answer at register {register:#06x}; "
                "check its power and cables"
            )
        return reply
