"""Structured logs on stderr that a stalled terminal or journal cannot turn into a stalled tick."""

import os
import queue
import threading
from contextlib import suppress

import structlog

MAX_WAITING = 1000


class LogSink:
    """Lines wait in a bounded queue for a thread of their own. Overflow is counted."""

    def __init__(self, descriptor: int = 2) -> None:
        self.dropped = 0
        self._descriptor = descriptor
        self._to_journal = _is_journal(descriptor)
        self._lines: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._drain, name="logs", daemon=True)
        self._thread.start()

    def logger(self) -> structlog.typing.FilteringBoundLogger:
        """Plain text for a terminal; otherwise a JSON object a line."""
        render: structlog.typing.Processor = structlog.processors.JSONRenderer()
        if os.isatty(self._descriptor):
            render = structlog.dev.ConsoleRenderer(pad_event_to=10, repr_native_str=True)
        stamp = structlog.processors.TimeStamper("iso")
        return structlog.wrap_logger(
            self, [structlog.processors.add_log_level, stamp, render]
        ).bind()

    def info(self, line: str, priority: int = 6) -> None:
        if self._lines.qsize() < MAX_WAITING:
            line = f"<{priority}>{line}" if self._to_journal else line
            self._lines.put(line.encode(errors="backslashreplace") + b"\n")
        else:
            self.dropped += 1

    def warning(self, line: str) -> None:
        self.info(line, 4)

    def error(self, line: str) -> None:
        self.info(line, 3)

    def close(self) -> None:
        self._lines.put(b"")
        self._thread.join(timeout=1)

    def _drain(self) -> None:
        while line := self._lines.get():
            with suppress(OSError):
                while line:
                    line = line[os.write(self._descriptor, line) :]


def _is_journal(descriptor: int) -> bool:
    """The journal takes a line's priority from a prefix, and strips it."""
    with suppress(OSError):
        status = os.fstat(descriptor)
        return os.environ.get("JOURNAL_STREAM") == f"{status.st_dev}:{status.st_ino}"
    return False
