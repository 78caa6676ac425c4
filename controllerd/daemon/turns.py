"""Changes land one at a time, in the order asked, and only while someone still wants them."""

import math
from collections import deque
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass

from controllerd.daemon.host import Host
from controllerd.errors import Failure
from controllerd.loop.supervisor import Supervisor

RECHECK_S = 0.02
MAX_WAITING = 32
MAX_FADING = 2
"""More laws than this, all fading out, would crowd the tick."""


@dataclass(eq=False)
class Ticket:
    """One request's place in the queue. As it stands, it is the daemon's own and never expires."""

    client_is_there: Callable[[], bool] = lambda: True
    deadline: float = math.inf
    unattended_until: float = -math.inf
    """Until then it may land even though its client has gone."""
    halts: int = 0
    """The supervisor's count as it arrived."""


class Turns:
    def __init__(self, supervisor: Supervisor, host: Host) -> None:
        self._supervisor = supervisor
        self._host = host
        self._queue: deque[Ticket] = deque()

    @asynccontextmanager
    async def take(self, ticket: Ticket) -> AsyncIterator[None]:
        if len(self._queue) >= MAX_WAITING and math.isfinite(ticket.deadline):
            raise Failure(f"{MAX_WAITING} changes are waiting already; try again in a moment")
        self._queue.append(ticket)
        try:
            self.confirm(ticket)
            while self._must_wait(ticket):
                await self._host.sleep(RECHECK_S)
                self.confirm(ticket)
            yield
        finally:
            self._queue.remove(ticket)

    def confirm(self, ticket: Ticket) -> None:
        """Call just before a change lands, with no `await` in between."""
        now = self._host.now()
        if now > ticket.deadline:
            raise Failure(
                "the daemon was busy past the request's deadline, so it was dropped; "
                "ask again if you still want it"
            )
        if now > ticket.unattended_until and not ticket.client_is_there():
            raise Failure("the request was dropped, as its client has gone")

    def _must_wait(self, ticket: Ticket) -> bool:
        fading = len(self._supervisor.crossfade.outgoing)
        return self._queue[0] is not ticket or fading > MAX_FADING
