"""systemd's watchdog: it kills a daemon whose ticks have stopped."""

import os
import socket
from contextlib import suppress


class Watchdog:
    """Does nothing outside systemd."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        limit = os.environ.get("WATCHDOG_USEC", "")
        for_us = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        self._interval = int(limit) / 4e6 if for_us and limit.isdecimal() else None
        self._next = 0.0
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)

    def notify(self, message: str) -> None:
        if self._address:
            with suppress(OSError):
                self._socket.sendto(message.encode(), self._address)

    def feed(self, now: float) -> None:
        """Call only after a completed tick."""
        if self._interval and now >= self._next:
            self._next = now + self._interval
            self.notify("WATCHDOG=1")

    def close(self) -> None:
        self._socket.close()
