"""What happened, queued by the tick for others to log and publish."""

import json
from collections import deque
from typing import Any, NamedTuple

MAX_WAITING = 1000


class Marker(NamedTuple):
    time: float
    event: str
    details: dict[str, Any]

    @property
    def text(self) -> str:
        return json.dumps({"event": self.event, **self.details}, ensure_ascii=False)


class Events:
    def __init__(self) -> None:
        self.waiting: deque[Marker] = deque(maxlen=MAX_WAITING)
        self.recorded: deque[Marker] = deque(maxlen=0)
        """The recorder puts its own queue here."""
        self.dropped = 0
        self.now = 0.0
        """The time of the last tick."""

    def add(self, event: str, /, **details: Any) -> None:
        self.dropped += len(self.waiting) == MAX_WAITING
        self.waiting.append(marker := Marker(self.now, event, details))
        self.recorded.append(marker)
