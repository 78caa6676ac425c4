"""How commands tell the time and wait. An unpaced simulation has a host of its own."""

import asyncio
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

from controllerd.errors import Failure
from controllerd.hal import clock

Result = TypeVar("Result")


class Host:
    def __init__(self) -> None:
        self._tasks: set[asyncio.Task[None]] = set()

    def now(self) -> float:
        return clock()

    async def sleep(self, seconds: float) -> None:
        await asyncio.sleep(seconds)

    async def offload(self, work: Callable[..., Result], *arguments: Any) -> Result:
        """Slow work, in a thread."""
        try:
            return await asyncio.to_thread(work, *arguments)
        except SystemExit as error:  # asyncio would let it end the event loop
            raise Failure(f"a plugin raised {error!r}; mend it") from None

    def spawn(self, work: Coroutine[Any, Any, None]) -> None:
        """Work that no client waits for. What it raises goes to the event loop's handler."""
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._finish)

    def _finish(self, task: asyncio.Task[None]) -> None:
        self._tasks.discard(task)
        if not task.cancelled():
            task.result()
