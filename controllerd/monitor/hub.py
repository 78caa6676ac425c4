"""Hands the news to every open page. A page that cannot keep up is dropped, and reconnects."""

import asyncio
import json
from collections import deque
from typing import Any

MAX_WAITING, MAX_PAGES, KEPT_EVENTS = 100, 16, 200

Page = asyncio.Queue[str | bytes | None]


class Hub:
    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self.pages: set[Page] = set()
        self._latest: dict[str, str] = {}
        self._events: deque[str] = deque(maxlen=KEPT_EVENTS)

    def join(self) -> Page:
        page: Page = asyncio.Queue()
        for text in (*self._latest.values(), *self._events):
            page.put_nowait(text)
        self.pages.add(page)
        return page

    def tell(self, kind: str, content: Any) -> None:
        """From any thread. A page that joins later gets the last of each kind, and past events."""
        text = json.dumps({"kind": kind, "content": content})
        text = json.dumps(json.loads(text, parse_constant=lambda _: None))  # browsers refuse NaN
        self._loop.call_soon_threadsafe(self._keep, kind, text)

    def send(self, samples: bytes) -> None:
        """From any thread."""
        self._loop.call_soon_threadsafe(self._share, samples)

    def _keep(self, kind: str, text: str) -> None:
        if kind == "event":
            self._events.append(text)
        else:
            self._latest[kind] = text
        self._share(text)

    def _share(self, message: str | bytes) -> None:
        for page in list(self.pages):
            behind = page.qsize() > MAX_WAITING + KEPT_EVENTS
            page.put_nowait(None if behind else message)
            if behind:
                self.pages.discard(page)
