"""The caller's end of the control socket. Standard library only: `stop` must start fast."""

import json
import os
import socket
import struct
from typing import Any

from controllerd.errors import BadInput, Failure

SOCKET_VARIABLE = "CONTROLLERD_SOCKET"
SERVICE_SOCKET = "/run/controllerd/control.sock"
MAX_LINE_BYTES = 16_384
MAX_PATH_BYTES = 107
TIMEOUT_S = 5.0
SLOW = ("load", "reset", "record")
SLOW_TIMEOUT_S = 60.0
"""For commands that touch a file or reconnect a device."""


def user_socket() -> str:
    """Where a daemon started by hand listens."""
    folder = os.environ.get("XDG_RUNTIME_DIR") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return f"{folder}/controllerd/control.sock"


def own_socket(path: str | None) -> str:
    """Where a daemon that starts now should listen."""
    return path or os.environ.get(SOCKET_VARIABLE) or user_socket()


def checked_path(path: str) -> str:
    if len(os.fsencode(path)) > MAX_PATH_BYTES:
        raise BadInput(f"a socket's path has {MAX_PATH_BYTES} bytes at most; shorten {path}")
    return path


def request(path: str | None, command: str, /, **arguments: Any) -> dict[str, Any]:
    """Send one command and return the daemon's status after it."""
    line = json.dumps({"command": command, **arguments}).encode() + b"\n"
    if len(line) > MAX_LINE_BYTES:
        raise BadInput(f"a command has {MAX_LINE_BYTES} bytes at most; shorten it")
    with _connect(path) as connection:
        connection.settimeout(SLOW_TIMEOUT_S if command in SLOW else TIMEOUT_S)
        try:
            connection.sendall(line)
            with connection.makefile("rb") as replies:
                reply = json.loads(replies.readline(1_000_000))
            done = reply.pop("ok")
        except (OSError, ValueError, KeyError, AttributeError, TypeError):
            raise Failure(
                f"the daemon did not answer `{command}`; if the robot moves, use its hardware stop"
            ) from None
    if not done:
        raise (BadInput if reply.get("bad_input") else Failure)(reply.get("error"))
    return reply


def _connect(path: str | None) -> socket.socket:
    path = path or os.environ.get(SOCKET_VARIABLE)
    candidates = [checked_path(path)] if path else [user_socket(), SERVICE_SOCKET]
    for candidate in candidates:
        connection = socket.socket(socket.AF_UNIX)
        try:
            _connect_within_timeout(connection, candidate)
            return connection
        except OSError as error:
            connection.close()
            if isinstance(error, PermissionError) and candidate == candidates[-1]:
                raise Failure(f"no right to use {candidate}; join the daemon's group") from None
            if isinstance(error, BlockingIOError):
                raise Failure(f"the daemon at {candidate} hangs; use the hardware stop") from None
    raise Failure(
        f"no daemon is listening at {' or '.join(candidates)}; start one with `controllerd run`, "
        f"or name its socket with --socket or {SOCKET_VARIABLE}"
    )


def _connect_within_timeout(connection: socket.socket, path: str) -> None:
    """Wait out a full backlog. With Python's own time-out, connecting would fail at once."""
    timeval = struct.pack("ll", int(TIMEOUT_S), 0)
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDTIMEO, timeval)
    connection.connect(path)
