"""A running daemon, for an experiment's script. It imports nothing heavy."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from controllerd import client

File = str | os.PathLike[str]
Status = dict[str, Any]


class Daemon:
    """Each method is the command of its name, and returns the status that follows it.

    A refusal raises `Failure`, or its subclass `BadInput`.
    """

    def __init__(self, socket: File | None = None) -> None:
        self._socket = None if socket is None else os.fspath(socket)

    def status(self) -> Status:
        return client.request(self._socket, "status")

    def mode(self, name: str) -> Status:
        return client.request(self._socket, "mode", name=name)

    def set(self, key: str, value: Any) -> Status:
        plain = value.tolist() if hasattr(value, "tolist") else value
        return client.request(self._socket, "set", key=key, value=plain)

    def load(self, model: File) -> Status:
        return client.request(self._socket, "load", path=str(Path(model).absolute()))

    def mark(self, text: str) -> Status:
        return client.request(self._socket, "mark", text=text)

    def stop(self) -> Status:
        return client.request(self._socket, "stop")

    def reset(self) -> Status:
        return client.request(self._socket, "reset")

    def shutdown(self) -> Status:
        return client.request(self._socket, "shutdown")

    def signals(self, *names: str) -> dict[str, Any]:
        """The last tick's values, in SI units. A group, such as `angle`, gives a list."""
        return client.request(self._socket, "signals", names=names)["signals"]

    @contextmanager
    def recording(self, file: File | None = None) -> Iterator[Path]:
        """Records while the block runs. With no `file`, the daemon names it."""
        path = None if file is None else str(Path(file).absolute())
        reply = client.request(self._socket, "record", action="start", path=path)
        try:
            yield Path(reply["path"])
        finally:
            client.request(self._socket, "record", action="stop")
