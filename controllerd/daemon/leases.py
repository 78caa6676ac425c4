"""A lease ties a mode and its settings to a client that keeps saying that it is there."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import count
from typing import Any

from controllerd.errors import Failure
from controllerd.loop.events import Events

MAX_LEASES = 32


@dataclass
class Lease:
    seconds: float
    renewed: float
    requests: int = 0
    """Under way. A client that waits for an answer cannot renew."""


class Leases:
    """Only the books. `Commands` acts on them. Time is that of the last tick."""

    def __init__(self, events: Events) -> None:
        self._events = events
        self._leases: dict[int, Lease] = {}
        # A number from before a restart must not match a new lease.
        self._numbers = count(1 + secrets.randbits(48))
        self.mode_holder: int | None = None
        self._settings: dict[tuple[str, str], tuple[int, Any]] = {}
        """By mode and setting: the lease that changed it, and the value to go back to."""

    def take(self, seconds: float) -> int:
        if len(self._leases) >= MAX_LEASES:
            raise Failure(f"{MAX_LEASES} leases are held already; release one")
        number = next(self._numbers)
        self._leases[number] = Lease(seconds, self._events.now)
        return number

    def renew(self, number: int) -> None:
        if number not in self._leases:
            raise Failure("the lease has ended, so the rig was let go; take a new one")
        self._leases[number].renewed = self._events.now

    @contextmanager
    def kept_alive(self, number: int | None) -> Iterator[None]:
        if number is None:
            yield
            return
        self.renew(number)
        lease = self._leases[number]
        lease.requests += 1
        try:
            yield
        finally:
            lease.requests -= 1
            lease.renewed = self._events.now

    def lapsed(self) -> list[int]:
        return [
            number
            for number, lease in self._leases.items()
            if not lease.requests and self._events.now > lease.renewed + lease.seconds
        ]

    def end(self, number: int) -> None:
        self._leases.pop(number, None)

    def note_setting(self, mode: str, setting: str, before: Any, number: int | None) -> None:
        """A change with no lease is there to stay."""
        _, original = self._settings.pop((mode, setting), (None, before))
        if number is not None:
            self._settings[mode, setting] = (number, original)

    def settings_to_undo(self) -> dict[str, dict[str, Any]]:
        """By mode, what the settings of leases that have ended go back to."""
        undo: dict[str, dict[str, Any]] = {}
        for (mode, setting), (number, original) in self._settings.items():
            if number not in self._leases:
                undo.setdefault(mode, {})[setting] = original
        return undo
