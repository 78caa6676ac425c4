"""The devices' end of a CAN bus: python-can's virtual one, or its SocketCAN on a Unix socket."""

import contextlib
import random
import secrets
import select
import socket
import struct
import time

import can

from emulators import Emulator

CAN_FRAME = struct.Struct("=IB3x8s")
EXTENDED, REMOTE, ERROR = 1 << 31, 1 << 30, 1 << 29
"""Flags in an identifier, as Linux has them."""


class VirtualLink:
    interface = "virtual"

    def __init__(self, channel):
        self._bus = can.Bus(channel, "virtual", ignore_config=True)
        self.close = self._bus.shutdown

    def take(self):
        while message := self._bus.recv(0):
            yield message.arbitration_id | EXTENDED * message.is_extended_id, bytes(message.data)

    def give(self, identifier, data):
        message = can.Message(
            arbitration_id=identifier & (ERROR - 1),
            data=data,
            is_extended_id=bool(identifier & EXTENDED),
            is_remote_frame=bool(identifier & REMOTE),
            is_error_frame=bool(identifier & ERROR),
        )
        self._bus.send(message)


class SocketLink:
    """`lab_can` is its other end."""

    interface = "unix-socketcan"

    def __init__(self, channel):
        self._listener = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET | socket.SOCK_NONBLOCK)
        self._listener.bind(f"\0{channel}")
        self._listener.listen()
        self._hosts = []

    def take(self):
        with contextlib.suppress(BlockingIOError):
            self._hosts.append(self._listener.accept()[0])
        for host in self._hosts[:]:
            with contextlib.suppress(BlockingIOError, ConnectionResetError):
                while frame := host.recv(99, socket.MSG_DONTWAIT):
                    identifier, length, data = CAN_FRAME.unpack(frame)
                    yield identifier, data[:length]
                self._hosts.remove(host)
                host.close()

    def wait(self, seconds):
        select.select([self._listener, *self._hosts], [], [], seconds)

    def give(self, identifier, data):
        for host in self._hosts:
            with contextlib.suppress(OSError):
                host.send(CAN_FRAME.pack(identifier, len(data), bytes(data)), socket.MSG_DONTWAIT)

    def close(self):
        for link in (self._listener, *self._hosts):
            link.close()


class CanStand(Emulator):
    """Each of `devices` has `power_up`, `receive`, `watch` and `torque_nm`, and is given `send`."""

    def __init__(self, section, devices, link=SocketLink, channel=None):
        channel = channel or f"test-{secrets.token_hex(6)}"
        self.link, self.devices, self.clock = link(channel), devices, time.monotonic
        self.section = section | {"interface": link.interface, "channel": channel}
        self.heard, self._rng = None, random.Random(0)
        for device in devices:
            device.send = self._send

    def __exit__(self, *_):
        super().__exit__()
        self.link.close()

    def appear(self):
        list(self.link.take())
        self.vanish()

    def vanish(self):
        for device in self.devices:
            device.power_up()

    def step(self):
        now = self.clock()
        for device in self.devices:
            device.watch(now)
        for identifier, data in self.link.take():
            if self.heard is not None:
                self.heard.append((identifier, data))
            for device in self.devices:
                device.receive(identifier, data, now)

    def applied(self):
        with self.lock:
            return dict(zip(self.commands, (d.torque_nm for d in self.devices), strict=True))

    def powered(self, output):
        return self.devices[list(self.commands).index(output)].is_on

    def _send(self, identifier, data):
        if self.silent:
            return
        self.link.give(identifier, data)
        if self.corrupting and self._rng.random() < 0.1:
            wrong = data[:1] + b"\x55" * (len(data) - 1)
            self.link.give(identifier, wrong[:-1])
            self.link.give(identifier | EXTENDED, wrong)
            self.link.give(identifier | REMOTE, wrong)
            self.link.give(ERROR | 0x82, b"\x55" * 8)  # a bus error, and no emergency of node 2
