"""The caller's end of the control socket. Standard library only: `stop` must start fast."""

import json
import os
import socket
import time
import warnings
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any

from controllerd import lock_file
from controllerd.errors import BadInput, Failure

SOCKET_VARIABLE = "CONTROLLERD_SOCKET"
SERVICE_SOCKET = "/run/controllerd/control.sock"
MAX_LINE_BYTES = 16_384
MAX_REPLY_BYTES = 1_000_000
MAX_PATH_BYTES = 107
TIMEOUT_S = 5.0
SLOW = ("load", "reset", "record")
SLOW_TIMEOUT_S = 60.0
"""For commands that touch a file or reconnect a device."""
POLL_S = 0.02

Reply = dict[str, Any]


class Starting(Failure):
    """A daemon has claimed the socket's path, and does not answer yet."""


class _Absent(Failure):
    """No daemon is at this place."""


class _Busy(Failure):
    """The daemon's backlog of connections is full."""


def user_socket() -> str:
    """Where a daemon started by hand listens."""
    folder = os.environ.get("XDG_RUNTIME_DIR")
    return f"{folder}/controllerd/control.sock" if folder else _home_socket()


def own_socket(path: str | None) -> str:
    """Where a daemon that starts now should listen."""
    return path or os.environ.get(SOCKET_VARIABLE) or user_socket()


def checked_path(path: str) -> str:
    if len(os.fsencode(path)) > MAX_PATH_BYTES:
        raise BadInput(f"a socket's path has {MAX_PATH_BYTES} bytes at most; shorten {path}")
    return path


def request(path: str | None, command: str, /, **arguments: Any) -> Reply:
    """Send one command and return the daemon's status after it.

    With no socket named, `stop` goes to every default place, and the rest to the first daemon.
    """
    if command == "stop":
        return _stop_all(_places(path))
    return request_while(lambda: True, path, command, arguments)


def request_while(
    is_wanted: Callable[[], bool], path: str | None, command: str, arguments: dict[str, Any]
) -> Reply:
    """As `request`, but hang up once it is no longer wanted, which withdraws it from the daemon."""
    line = json.dumps({"command": command, **arguments}).encode() + b"\n"
    if len(line) > MAX_LINE_BYTES:
        raise BadInput(f"a command has {MAX_LINE_BYTES} bytes at most; shorten it")
    deadline = time.monotonic() + (SLOW_TIMEOUT_S if command in SLOW else TIMEOUT_S)
    with _connect(path) as connection:
        if not is_wanted():
            raise _withdrawn(command)
        _send(connection, line, command)
        return _receive(connection, command, deadline, is_wanted)


def _home_socket() -> str:
    return os.path.expanduser("~/.cache/controllerd/control.sock")  # noqa: PTH111


def _places(path: str | None) -> list[str]:
    """The named socket alone, or else every default one."""
    path = path or os.environ.get(SOCKET_VARIABLE)
    if path:
        return [checked_path(path)]
    # A daemon started from a shell with no XDG_RUNTIME_DIR is at the last of these.
    return list(dict.fromkeys([user_socket(), SERVICE_SOCKET, _home_socket()]))


def _stop_all(places: list[str]) -> Reply:
    """The first daemon's status, with the sockets of all that were stopped under `stopped`."""
    deadline = time.monotonic() + TIMEOUT_S
    replies: dict[str, Reply] = {}
    with ExitStack() as stack:
        sent, problems = _send_stops(places, deadline, stack)
        for place, connection in sent.items():
            try:
                replies[place] = _receive(connection, "stop", deadline, lambda: True)
            except Failure as error:
                problems[place] = f"at {place}, {error}"
    if problems:
        done = [f"stopped the daemon at {place}" for place in replies]
        raise Failure(". Also, ".join([*problems.values(), *done]))
    if not replies:
        raise _nobody_at(places)
    first = next(iter(replies.values()))
    return first | {"stopped": list(replies)}


def _send_stops(
    places: list[str], deadline: float, stack: ExitStack
) -> tuple[dict[str, socket.socket], dict[str, str]]:
    """Nothing here waits on one daemon, so one that hangs delays no other."""
    sent: dict[str, socket.socket] = {}
    problems: dict[str, str] = {}
    while places:
        busy = []
        for place in places:
            try:
                connection = stack.enter_context(_open_for_stop(place))
                _send(connection, b'{"command": "stop"}\n', "stop")
                sent[place] = connection
            except _Absent:
                continue
            except Failure as error:
                if isinstance(error, _Busy) and time.monotonic() < deadline:
                    busy.append(place)
                else:
                    problems[place] = str(error)
        places = busy
        if busy:
            time.sleep(POLL_S)
    return sent, problems


def _open_for_stop(place: str) -> socket.socket:
    with suppress(Starting):
        return _open(place)
    try:
        lock_file.leave_stop(place)
    except FileNotFoundError:
        raise _Absent from None
    except OSError as error:
        raise Failure(
            f"the daemon at {place} is starting, and no stop could be left for it "
            f"({error.strerror}); use the hardware stop"
        ) from None
    # It looks for that stop after it starts to listen. So either it finds it, or this connects.
    try:
        return _open(place)
    except Starting as error:
        raise Starting(f"{error}; it cannot confirm the stop, but will come up stopped") from None


def _connect(path: str | None) -> socket.socket:
    """To the first daemon that listens, with a warning if another could have been meant."""
    places = _places(path)
    obstacles: list[Failure] = []
    for place in places:
        try:
            connection = _open_patiently(place)
        except _Absent:
            continue
        except _Busy:
            raise  # the command must not go to another daemon because this one hangs
        except Failure as error:
            obstacles.append(error)
            continue
        rivals = [other for other in places if other != place and _is_occupied(other)]
        if rivals:
            warnings.warn(
                f"addressing the daemon at {place}, not the one at {' or '.join(rivals)}; "
                "choose with --socket",
                stacklevel=1,
            )
        return connection
    raise obstacles[0] if obstacles else _nobody_at(places)


def _is_occupied(place: str) -> bool:
    try:
        _open(place).close()
    except Failure as error:
        return isinstance(error, Starting | _Busy)
    return True


def _open_patiently(place: str) -> socket.socket:
    deadline = time.monotonic() + TIMEOUT_S
    while time.monotonic() < deadline:
        with suppress(_Busy):
            return _open(place)
        time.sleep(POLL_S)
    return _open(place)


def _open(place: str) -> socket.socket:
    """Connect at once, or raise why not."""
    connection = socket.socket(socket.AF_UNIX)
    connection.setblocking(False)
    try:
        connection.connect(place)
    except OSError as error:
        connection.close()
        raise _why_closed(place, error) from None
    return connection


def _why_closed(place: str, error: OSError) -> Failure:
    if isinstance(error, BlockingIOError):
        return _Busy(f"the daemon at {place} hangs; use the hardware stop")
    if isinstance(error, PermissionError):
        # After `su`, these may lie in the folders of another user, which say nothing of a daemon.
        is_personal = place in (user_socket(), _home_socket())
        if is_personal and not os.path.lexists(place):
            return _Absent()
        return Failure(f"no right to use {place}; join the daemon's group")
    stage = lock_file.read_stage(place)
    if stage is None:
        return _Absent()
    if stage.endswith(lock_file.LISTENING) and not os.path.lexists(place):
        return Failure(
            f"a daemon runs ({stage}) but {place} was removed; end that process with `kill`"
        )
    return Starting(f"the daemon at {place} is starting ({stage})")


def _send(connection: socket.socket, line: bytes, command: str) -> None:
    connection.settimeout(TIMEOUT_S)
    try:
        connection.sendall(line)
    except OSError:
        raise _unanswered(command) from None


def _receive(
    connection: socket.socket, command: str, deadline: float, is_wanted: Callable[[], bool]
) -> Reply:
    connection.settimeout(POLL_S)
    line = b""
    while not line.endswith(b"\n") and len(line) < MAX_REPLY_BYTES:
        try:
            received = connection.recv(MAX_REPLY_BYTES)
        except TimeoutError:
            if not is_wanted():
                raise _withdrawn(command) from None
            if time.monotonic() < deadline:
                continue
            break
        except OSError:
            break
        if not received:
            break
        line += received
    return _parsed(line, command)


def _parsed(line: bytes, command: str) -> Reply:
    try:
        reply = json.loads(line)
        done = reply.pop("ok")
    except (ValueError, KeyError, AttributeError, TypeError):
        raise _unanswered(command) from None
    if not done:
        raise (BadInput if reply.get("bad_input") else Failure)(reply.get("error"))
    return reply


def _unanswered(command: str) -> Failure:
    return Failure(
        f"the daemon did not answer `{command}`; if the robot moves, use its hardware stop"
    )


def _withdrawn(command: str) -> Failure:
    return Failure(f"`{command}` was withdrawn; ask again if you still want it")


def _nobody_at(places: list[str]) -> Failure:
    return Failure(
        f"no daemon is listening at {' or '.join(places)}; start one with `controllerd run`, "
        f"or name its socket with --socket or {SOCKET_VARIABLE}"
    )
