"""Owning the control socket's path."""

import errno
import fcntl
import os
import socket
import stat
from contextlib import suppress
from pathlib import Path
from typing import Self

from controllerd import lock_file
from controllerd.client import checked_path
from controllerd.errors import BadInput, Failure


class SocketTaken(Failure):
    pass


class SocketFile:
    """Claimed early, by a lock that dies with the process. The socket appears once it answers."""

    def __init__(self, path: str) -> None:
        self.path = Path(checked_path(path))
        self._lock_path = Path(lock_file.path_beside(path))
        self._listener: socket.socket | None = None

    def __enter__(self) -> Self:
        try:
            self.path.parent.mkdir(mode=0o750, parents=True, exist_ok=True)
            self._lock = self._take_lock()
        except BlockingIOError:
            raise self._taken() from None
        except OSError as error:
            raise self._unusable(error) from None
        try:
            self._clear_stale_socket()
            self._open_to_clients()
        except Failure:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        lock_file.end(self._lock)
        if self._listener:
            self._listener.close()
            self.path.unlink(missing_ok=True)
        with suppress(OSError):
            self._lock_path.unlink()
        os.close(self._lock)

    def say(self, stage: str) -> None:
        """Tell clients what the daemon is doing, for as long as it cannot answer them."""
        with suppress(OSError):  # news is no reason to fail
            lock_file.write_stage(self._lock, stage)

    def stop_requested(self) -> bool:
        """Whether a `stop` came during start-up. Ask after `listen`: later ones use the socket."""
        return lock_file.holds_stop(self._lock)

    def listen(self) -> socket.socket:
        listener = socket.socket(socket.AF_UNIX, socket.SOCK_STREAM | socket.SOCK_NONBLOCK)
        try:
            os.fchmod(listener.fileno(), 0o660)  # bind copies this, so it is never open to all
            listener.bind(str(self.path))
            self.path.chmod(0o660)  # the umask may have taken the group's share
        except OSError as error:
            listener.close()
            raise self._unusable(error) from None
        listener.listen(16)
        self._listener = listener
        self.say(lock_file.LISTENING)
        return listener

    def _take_lock(self) -> int:
        while True:
            lock = os.open(self._lock_path, os.O_CREAT | os.O_RDWR | os.O_NOFOLLOW, 0o660)
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError:
                os.close(lock)
                raise
            if os.fstat(lock).st_nlink:  # else its last owner removed it as we waited
                return lock
            os.close(lock)

    def _open_to_clients(self) -> None:
        with suppress(PermissionError):  # another member of the group left it behind
            os.fchmod(self._lock, 0o660)  # whoever may use the socket may leave a stop
        try:
            lock_file.begin(self._lock, "loading the program")
        except OSError as error:
            raise self._unusable(error) from None

    def _clear_stale_socket(self) -> None:
        if not os.path.lexists(self.path):
            return
        if not stat.S_ISSOCK(self.path.lstat().st_mode):
            raise BadInput(f"{self.path} exists and is not a socket; choose another --socket")
        with socket.socket(socket.AF_UNIX, socket.SOCK_STREAM | socket.SOCK_NONBLOCK) as probe:
            if probe.connect_ex(str(self.path)) != errno.ECONNREFUSED:
                raise self._taken()
        try:
            self.path.unlink()
        except OSError as error:
            raise self._unusable(error) from None

    def _taken(self) -> Failure:
        return SocketTaken(
            f"a daemon is already running at {self.path}; end it with `controllerd shutdown`, "
            "or choose another --socket"
        )

    def _unusable(self, error: OSError) -> BadInput:
        return BadInput(f"cannot listen at {self.path}: {error.strerror}; choose another --socket")
