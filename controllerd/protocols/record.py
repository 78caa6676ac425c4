"""The recording that a protocol's trials go into, and whether it still takes them."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from controllerd.errors import Failure


class Record:
    """A recording that is already under way is used as it is, and left running."""

    def __init__(
        self, send: Callable[..., dict[str, Any]], wanted: Path | bool, label: str
    ) -> None:
        status = send("status")
        self._send = send
        self._wanted = bool(wanted)
        self._dropped_before = _dropped(status)
        self.path = _path(status)
        self.is_ours = isinstance(wanted, Path) or (wanted and self.path is None)
        if self.is_ours:
            path = str(wanted.absolute()) if isinstance(wanted, Path) else None
            self.path = send("record", action="start", path=path, label=label)["path"]

    def trouble(self) -> str | None:
        """A problem that may pass, such as a full disk. Data that is lost for good is a Failure."""
        if not self._wanted:
            return None
        status = self._send("status")
        if _path(status) != self.path:
            raise Failure(
                f"the recording was stopped before the protocol's end; {self.path} keeps what "
                "came before. Run the protocol again, and let it finish before `record stop`"
            )
        if _dropped(status) > self._dropped_before:
            raise Failure(
                f"the recording has lost samples; {self.path} keeps the rest. "
                "Mend the disk, and run the protocol again"
            )
        problem = status["recording"]["problem"]
        return f"the recording has a problem: {problem}" if problem else None

    def finish(self) -> None:
        """After the last trial. Fails unless the recording has them all."""
        trouble = self.trouble()
        if self.is_ours:
            self._send("record", action="stop")  # this waits for the disk, and fails if it must
        elif trouble:
            raise Failure(f"{self.path} is not whole, as {trouble}")
        elif not self._wanted and _path(self._send("status")) != self.path:
            self.path = None  # someone else's, and it ended part of the way through

    def abandon(self) -> None:
        """Closes the protocol's own recording, but never one that has taken its place."""
        with suppress(Failure):
            if self.is_ours and _path(self._send("status")) == self.path:
                self._send("record", action="stop")


def _path(status: dict[str, Any]) -> str | None:
    return status["recording"]["path"] if status["recording"] else None


def _dropped(status: dict[str, Any]) -> int:
    return status.get("dropped", {}).get("recorded", 0)  # a simulation keeps no such count
