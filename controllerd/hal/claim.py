"""Keeps two programs on this computer from driving one device."""

import hashlib
import socket
import sys

from controllerd.hal.driver import DeviceError


class Claim:
    """A lock that dies with its process. Only Linux has this kind; elsewhere it holds nothing."""

    def __init__(self, name: str, refusal: str) -> None:
        """Raises `refusal` if another holds the name."""
        self._socket: socket.socket | None = None
        if sys.platform == "linux":
            # An abstract socket needs no folder that the service and its users both may write.
            self._socket = socket.socket(socket.AF_UNIX)
            short = name if len(name.encode()) < 80 else hashlib.sha256(name.encode()).hexdigest()
            try:
                self._socket.bind(f"\0controllerd-{short}")
            except OSError:
                self.close()
                raise DeviceError(refusal) from None

    def close(self) -> None:
        if self._socket:
            self._socket.close()
