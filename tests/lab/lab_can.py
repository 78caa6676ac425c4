"""python-can's own SocketCAN code on a Unix socket, which needs no CAN in the kernel."""

import socket
from unittest.mock import patch

from can.interfaces.socketcan import constants, socketcan


class Socket(socket.socket):
    def setsockopt(self, level, *option):
        if level != constants.SOL_CAN_RAW:
            super().setsockopt(level, *option)

    def bind(self, address):
        self.connect(f"\0{address[0]}")


class UnixSocketCan(socketcan.SocketcanBus):
    def __init__(self, channel, **options):
        link = Socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        with patch.object(socketcan, "create_socket", lambda: link):
            super().__init__(channel, **options)
