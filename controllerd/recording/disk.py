"""Appends to a new file from a thread, so that no state of the disk can reach the tick."""

import os
import queue
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from controllerd.errors import BadInput
from controllerd.files.output import check_new
from controllerd.hal import clock

MAX_WAITING_MB = 256
STALLED_S, RETRY_S, SYNC_S = 1.0, 0.25, 1.0

Piece = bytes | Callable[[], bytes]
"""A function is called on the thread."""


class DiskQueue:
    """A piece is written whole or not at all. What the disk refuses waits, and is tried again."""

    def __init__(self, path: Path) -> None:
        check_new(path)
        try:
            self._file = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL | os.O_APPEND, 0o640)
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", error)
            raise BadInput(f"cannot create {path}: {reason}; record elsewhere") from None
        self._pieces: queue.SimpleQueue[tuple[Piece, int] | None] = queue.SimpleQueue()
        self._samples_put = self._samples_written = 0
        self._queued = self._taken = self._size = 0
        self._busy_since: float | None = None
        self._refusal = self._sync_refusal = self._loss = ""
        self._written, self.closed = threading.Event(), threading.Event()
        for work in (self._write_all, self._sync):
            threading.Thread(target=work, name="recording", daemon=True).start()

    def put(self, piece: Piece, samples: int = 0) -> bool:
        """False if too much is waiting."""
        if isinstance(piece, bytes):
            if self._queued - self._taken > MAX_WAITING_MB * 1e6:
                return False
            self._queued += len(piece)
        self._samples_put += samples
        self._pieces.put((piece, samples))
        return True

    def close(self) -> None:
        """`closed` is set once everything is on the disk."""
        self._pieces.put(None)

    @property
    def unwritten(self) -> int:
        """How many samples are waiting."""
        return self._samples_put - self._samples_written

    @property
    def problem(self) -> str | None:
        if self._loss:
            return self._loss
        if refusal := self._refusal or self._sync_refusal:
            return f"{refusal}; free some space or mend the disk, while the data waits in memory"
        if (since := self._busy_since) is not None and clock() - since > STALLED_S:
            return "the disk has stalled; the data waits in memory"
        return None

    def _write_all(self) -> None:
        for piece, samples in iter(self._pieces.get, None):
            self._busy_since = clock()
            try:
                data = piece if isinstance(piece, bytes) else piece()
                while not self._write(data):
                    self._written.wait(RETRY_S)
                self._samples_written += samples
            except Exception as error:  # what follows can still be saved
                self._loss = f"a part could not be written: {error!r:.200}"
            self._busy_since = None
            self._taken += len(piece) if isinstance(piece, bytes) else 0
        self._written.set()

    def _write(self, data: bytes) -> bool:
        try:
            if self._refusal:
                os.ftruncate(self._file, self._size)
            rest = memoryview(data)
            while rest:
                rest = rest[os.write(self._file, rest) :]
        except OSError as error:
            self._refusal = error.strerror or "the write failed"
            with suppress(OSError):
                os.ftruncate(self._file, self._size)
            return False
        self._size, self._refusal = self._size + len(data), ""
        return True

    def _sync(self) -> None:
        """Against a power cut. On a thread of its own, as a slow sync must not hold up writes."""
        last = False
        while not last:
            last = self._written.wait(SYNC_S)
            try:
                os.fsync(self._file)
            except OSError as error:  # the system may have dropped data, so this is never cleared
                self._sync_refusal = error.strerror or "the sync failed"
        os.close(self._file)
        self.closed.set()
