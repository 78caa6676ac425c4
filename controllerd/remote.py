"""A running daemon, for an experiment's script. It imports nothing heavy."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from controllerd import client
from controllerd.errors import Failure

File = str | os.PathLike[str]
Status = dict[str, Any]

RENEWALS_A_LEASE = 4
"""So that one late renewal does not end it."""


class Daemon:
    """Each method is the command of its name, and returns the status that follows it.

    A refusal raises `Failure`, or its subclass `BadInput`.
    """

    def __init__(self, socket: File | None = None) -> None:
        self._socket = None if socket is None else os.fspath(socket)
        self._on_lease: dict[str, int] = {}
        """What `mode` and `set` add to their requests."""

    def status(self) -> Status:
        return client.request(self._socket, "status")

    def mode(self, name: str) -> Status:
        return client.request(self._socket, "mode", name=name, **self._on_lease)

    def set(self, key: str, value: Any) -> Status:
        plain = value.tolist() if hasattr(value, "tolist") else value
        return client.request(self._socket, "set", key=key, value=plain, **self._on_lease)

    def load(self, model: File) -> Status:
        return client.request(self._socket, "load", path=str(Path(model).absolute()))

    def mark(self, text: str) -> Status:
        return client.request(self._socket, "mark", text=text)

    def stop(self) -> Status:
        return client.request(self._socket, "stop")

    def reset(self) -> Status:
        return client.request(self._socket, "reset")

    def home(self, *joints: str) -> Status:
        return client.request(self._socket, "home", joints=joints)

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

    @contextmanager
    def lease(self, seconds: float = 2.0) -> Iterator[None]:
        """Makes `mode` and `set` last only while the block runs and this process lives.

        When the block ends, or `seconds` after the process dies, the rig goes idle and the
        settings go back. If the lease lapses, `mode` and `set` fail for the rest of the block.
        """
        lease = client.request(self._socket, "lease", seconds=seconds)["lease"]
        ended = threading.Event()
        renewer = threading.Thread(target=self._renew, args=(lease, seconds, ended), daemon=True)
        outer = self._on_lease
        try:
            self._on_lease = {"lease": lease}
            renewer.start()
            yield
        finally:
            self._on_lease = outer
            ended.set()
            client.request(self._socket, "release", lease=lease)

    def _renew(self, lease: int, seconds: float, ended: threading.Event) -> None:
        while not ended.wait(seconds / RENEWALS_A_LEASE):
            # A daemon that was only slow to answer may still hold the lease, so try again.
            with suppress(Failure):
                client.request(self._socket, "renew", lease=lease)
