"""Passes the pages' requests on. None waits for a thread here, so none is sent late."""

import asyncio
import math
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar

from controllerd import client
from controllerd.client import Reply
from controllerd.errors import Failure

MAX_UNDER_WAY = 16
"""Of requests other than `stop` and `idle`, which are never refused."""
MOVING = ("mode", "set", "reset", "start", "visit", "resume", "redo")
"""The commands and protocol actions that a halt overrules."""
TWIN_S = 1.0
"""A second copy of a STOP that comes later than this stops the rig again."""

Result = TypeVar("Result")


class Relay:
    """`clicked_ms` is the browser's time of the click, or None from a script.

    It is only ever compared with other clicks, as the browser may be on another PC.
    """

    def __init__(self, socket: str | None) -> None:
        self._socket = socket
        self._under_way = 0
        self._halts = 0
        self._halt_clicked_ms = -math.inf
        self._halt_forgotten_at = -math.inf
        self._twins: dict[float, asyncio.Future[Reply]] = {}

    def stop(self, clicked_ms: float | None) -> asyncio.Future[Reply]:
        """A page sends each STOP by two roads. The second to arrive shares the first one's fate."""
        if clicked_ms in self._twins:
            return self._twins.pop(clicked_ms)
        stopping = _in_new_thread(partial(client.request, self._socket, "stop"))
        self.halt(clicked_ms)
        if clicked_ms is not None:
            self._twins[clicked_ms] = stopping
            asyncio.get_running_loop().call_later(TWIN_S, self._twins.pop, clicked_ms, None)
        return stopping

    def halt(self, clicked_ms: float | None) -> None:
        """Withdraw what is under way, and refuse older clicks that a browser still holds."""
        self._halts += 1
        if clicked_ms is not None:
            self._halt_clicked_ms = clicked_ms
            # Not for ever, or a clock that was put back would lock the controls.
            self._halt_forgotten_at = time.monotonic() + client.SLOW_TIMEOUT_S

    async def command(
        self,
        name: str,
        arguments: dict[str, Any],
        clicked_ms: float | None,
        page_waits: Callable[[], bool],
    ) -> Reply:
        if name == "stop":
            return await asyncio.shield(self.stop(clicked_ms))
        if name == "mode" and arguments["name"] == "idle":
            self.halt(clicked_ms)
            return await _in_new_thread(partial(client.request, self._socket, name, **arguments))
        halts = self._halts

        def is_wanted() -> bool:
            return name not in MOVING or (self._halts == halts and page_waits())

        send = partial(client.request_while, is_wanted, self._socket, name, arguments)
        return await self.run(name, clicked_ms, send)

    async def run(self, name: str, clicked_ms: float | None, job: Callable[[], Result]) -> Result:
        """Start a command or a protocol action now, or refuse it."""
        if name in MOVING and self._precedes_a_halt(clicked_ms):
            raise Failure(f"the rig was halted after `{name}`; ask again if you still want it")
        if self._under_way >= MAX_UNDER_WAY and name != "abort":
            raise Failure(f"{MAX_UNDER_WAY} requests are still unanswered; try again later")
        self._under_way += 1
        try:
            return await _in_new_thread(job)
        finally:
            self._under_way -= 1

    def _precedes_a_halt(self, clicked_ms: float | None) -> bool:
        if clicked_ms is None or time.monotonic() > self._halt_forgotten_at:
            return False
        return clicked_ms < self._halt_clicked_ms


def _in_new_thread(job: Callable[[], Result]) -> asyncio.Future[Result]:
    pool = ThreadPoolExecutor(1)
    running = asyncio.wrap_future(pool.submit(job))
    pool.shutdown(wait=False)
    return running
