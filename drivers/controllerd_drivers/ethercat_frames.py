"""EtherCAT frames on a raw socket, and the bus's clock. Linux only.

pysoem holds the interpreter in calls that wait for the wire, so it cannot share a process with the
loop. The set-up process uses this module too, and must start fast: import nothing heavy here.
"""

import select
import socket
import struct
import time
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

FPRD, FPWR, BWR, LRD, LWR, LRW, FRMW = 4, 5, 8, 10, 11, 12, 14
ETHER_TYPE = 0x88A4
MAX_DATA = 1466
"""Bytes of process data that fit in a frame beside the clock's datagram."""
TICK_INDICES, REQUEST_INDICES, REPEATED_INDEX = range(0x80), range(0x80, 0xFF), 0xFF
"""A reply is known by its index."""
TRIES, REPLY_S = 5, 0.1
MAX_BACKLOG = 256

_ETHERNET = b"\xff" * 6 + b"\x01" * 6 + ETHER_TYPE.to_bytes(2, "big")
_HEADER = struct.Struct("<BBIHxx")
_OF_DATAGRAMS, _MORE_FOLLOW, _LENGTH = 0x1000, 0x8000, 0x07FF
_BUFFER_BYTES = 0x8000
_WRAP_NS = 2**32


class Datagram(NamedTuple):
    command: int
    address: int
    data: bytes
    counter: int = 0
    """The working counter: each slave that takes part adds to it."""


def at_register(command: int, station: int, register: int, data: bytes) -> Datagram:
    return Datagram(command, register << 16 | station, data)


def frame_of(index: int, datagrams: Sequence[Datagram]) -> bytes:
    body = b""
    for n, (command, address, data, _) in enumerate(datagrams, 1):
        length = len(data) | (_MORE_FOLLOW if n < len(datagrams) else 0)
        body += _HEADER.pack(command, index, address, length) + data + b"\0\0"
    return _ETHERNET + (_OF_DATAGRAMS | len(body)).to_bytes(2, "little") + body


class Link:
    """A frame that cannot be sent or read counts as lost."""

    def __init__(self, interface: str) -> None:
        self._socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
        try:
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
            self._socket.bind((interface, ETHER_TYPE))
        except OSError:
            self._socket.close()
            raise
        self._socket.setblocking(False)
        self._requests = 0

    def put(self, frame: bytes | bytearray) -> None:
        """Never waits."""
        try:
            self._socket.send(frame)
        except OSError:
            return

    def take(self) -> bytes:
        """The next frame that has come back, or no bytes. Never waits."""
        try:
            return self._socket.recv(2048)
        except OSError:
            return b""

    def send(self, index: int, datagrams: Sequence[Datagram]) -> None:
        self.put(frame_of(index, datagrams))

    def receive(self, index: int) -> list[Datagram]:
        """All that has come back with this index. The rest is dropped."""
        frames = islice(iter(self.take, b""), MAX_BACKLOG)
        return [reply for frame in frames for its, reply in _parsed(frame) if its == index]

    def wait(self, index: int, seconds: float) -> list[Datagram]:
        """The first replies with this index, or none."""
        deadline, poll = time.monotonic() + seconds, select.poll()
        poll.register(self._socket, select.POLLIN)
        while not (replies := self.receive(index)) and time.monotonic() < deadline:
            poll.poll(1000 * max(0.0, deadline - time.monotonic()))
        return replies

    def request(self, datagram: Datagram) -> bytes | None:
        """The reply's data, or None if no slave answers. Blocks."""
        for _ in range(TRIES):
            self._requests += 1
            index = REQUEST_INDICES[self._requests % len(REQUEST_INDICES)]
            self.send(index, [datagram])
            for reply in self.wait(index, REPLY_S):
                if reply.counter and len(reply.data) == len(datagram.data):
                    return reply.data
        return None

    def close(self) -> None:
        self._socket.close()


def _parsed(frame: bytes) -> Iterator[tuple[int, Datagram]]:
    start, more = len(_ETHERNET) + 2, True
    while more and start + _HEADER.size <= len(frame):
        command, index, address, length = _HEADER.unpack_from(frame, start)
        start += _HEADER.size
        stop = start + (length & _LENGTH)
        if stop + 2 > len(frame):
            break
        counter = frame[stop] | frame[stop + 1] << 8
        yield index, Datagram(command, address, frame[start:stop], counter)
        start, more = stop + 2, bool(length & _MORE_FOLLOW)


class BusClock:
    """Where in the bus's cycle a frame fell. Cycles begin at whole periods from the first reading.

    Some slaves' clocks have 32 bits, and wrap every 4.29 s, which is no whole number of cycles. So
    only those bits are read, and our own clock says how often they have wrapped.
    """

    def __init__(self, period_ns: int, reading_ns: int, now: float) -> None:
        self.period_ns, self._time_ns, self._read_at = period_ns, reading_ns, now

    def phase_error_s(self, replies: Sequence[Datagram], now: float) -> float:
        """How late the newest of these frames was; 0 if none has read the clock."""
        readings = [reply.data for reply in replies if reply.command == FRMW and reply.counter]
        return self.lateness_s(int.from_bytes(readings[-1], "little"), now) if readings else 0.0

    def lateness_s(self, reading_ns: int, now: float) -> float:
        """Of the frame that read this."""
        expected_ns = self._time_ns + round((now - self._read_at) * 1e9)
        self._time_ns, self._read_at = unwrapped(reading_ns, expected_ns), now
        half_ns = self.period_ns // 2
        return ((self._time_ns + half_ns) % self.period_ns - half_ns) / 1e9


def unwrapped(reading_ns: int, near_ns: int) -> int:
    """The time nearest to `near_ns` that ends in the same 32 bits as the reading."""
    return near_ns + (reading_ns - near_ns + _WRAP_NS // 2) % _WRAP_NS - _WRAP_NS // 2
