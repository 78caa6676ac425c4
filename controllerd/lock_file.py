"""PATH.lock, through which a daemon and its clients talk until the socket at PATH answers.

Its first line is the daemon's process and stage. A client may write a stop after that line.
Standard library only: `stop` must start fast.
"""

import os

LINE_BYTES = 200
"""Fixed, so that a new stage and a stop never overwrite each other."""
STOP = b"stop\n"
LISTENING = "listening"
"""The last stage."""


def path_beside(socket_path: str) -> str:
    return f"{socket_path}.lock"


def begin(lock: int, stage: str) -> None:
    """Wipe what a killed daemon left, and only then let clients believe the file."""
    os.ftruncate(lock, 0)
    write_stage(lock, stage)
    # Unlike the flock that keeps other daemons out, this lock can be tested without taking it.
    os.lockf(lock, os.F_LOCK, 0)


def end(lock: int) -> None:
    os.lockf(lock, os.F_ULOCK, 0)


def write_stage(lock: int, stage: str) -> None:
    line = f"process {os.getpid()}, {stage}".encode()[: LINE_BYTES - 1]
    os.pwrite(lock, line.ljust(LINE_BYTES - 1) + b"\n", 0)


def holds_stop(lock: int) -> bool:
    return os.pread(lock, len(STOP), LINE_BYTES) == STOP


def read_stage(socket_path: str) -> str | None:
    """What the daemon that has claimed this path is doing, or None if none has."""
    try:
        lock = os.open(path_beside(socket_path), os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)
    except OSError:
        return None
    try:
        if not _is_held(lock):
            return None
        return os.pread(lock, LINE_BYTES, 0).decode(errors="replace").strip()
    finally:
        os.close(lock)


def leave_stop(socket_path: str) -> None:
    """The daemon looks for it once, just after it starts to listen."""
    lock = os.open(path_beside(socket_path), os.O_WRONLY | os.O_NOFOLLOW)
    try:
        os.pwrite(lock, STOP, LINE_BYTES)
    finally:
        os.close(lock)


def _is_held(lock: int) -> bool:
    try:
        os.lockf(lock, os.F_TEST, 0)
    except (BlockingIOError, PermissionError):
        return True
    return False
