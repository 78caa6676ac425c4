"""Calls the tick on time from inside asyncio. Linux only."""

import asyncio
import ctypes
import os
import sys
import time
from collections.abc import Callable

from controllerd.daemon.timing import Timing

TFD_TIMER_ABSTIME = 1
FIRST_TICK_S = 0.01
TICK_S = 50e-6
"""About what a tick takes."""
FOLLOW_GAIN, MAX_NUDGE_S = 0.02, 2e-6


def catch_up(index: int, lateness: float, period: float) -> int:
    """The tick to run when tick `index` is this late. Those passed over are never made up."""
    return index + int(lateness / period)


class Pacer:
    """A timerfd wakes the event loop a little early, and a spin covers the rest.

    asyncio's own timers round to a millisecond, and any sleep wakes about 0.1 ms late.
    """

    def __init__(
        self,
        period_s: float,
        spin_s: float,
        tick: Callable[[int, float], None],
        after_tick: Callable[[float], None],
    ) -> None:
        self._period, self._spin, self._tick, self._after_tick = period_s, spin_s, tick, after_tick
        self.timing = Timing(1 / period_s)
        self.index = 0
        self._libc = ctypes.PyDLL(None, use_errno=True)  # PyDLL: keep the GIL across the call
        self._when = (ctypes.c_long * 4)()  # struct itimerspec

    async def run(self) -> None:
        """Until cancelled, or until a tick raises."""
        loop = asyncio.get_running_loop()
        self._timer = self._libc.timerfd_create(time.CLOCK_MONOTONIC, os.O_CLOEXEC | os.O_NONBLOCK)
        if self._timer < 0:
            raise OSError(ctypes.get_errno(), "cannot create a timer")
        self._failed: asyncio.Future[None] = loop.create_future()
        self._switch_interval = sys.getswitchinterval()
        self._start = time.monotonic() + FIRST_TICK_S
        loop.add_reader(self._timer, self._wake)
        self._arm(self._start)
        try:
            await self._failed
        finally:
            loop.remove_reader(self._timer)
            os.close(self._timer)

    def follow(self, phase_error_s: float) -> None:
        """Move the ticks a little toward a device's own cycle."""
        self._start -= min(max(FOLLOW_GAIN * phase_error_s, -MAX_NUDGE_S), MAX_NUDGE_S)

    def _wake(self) -> None:
        clock, timing = time.monotonic, self.timing
        due = self._start + self.index * self._period
        while (began := clock()) < due:
            # A thread that now wants the interpreter must wait for the tick. One that was waiting
            # already takes it, and this is also how long the loop then waits to ask for it back.
            sys.setswitchinterval(due - began + TICK_S)
        sys.setswitchinterval(self._switch_interval)
        index = catch_up(self.index, began - due, self._period)
        try:
            self._tick(index, now := self._start + index * self._period)
            timing.add(now, began - due, clock() - began, index - self.index)
            self.index = index + 1
            next_tick = self._start + self.index * self._period
            self._arm(next_tick)
            self._after_tick(next_tick)
        except BaseException as error:  # asyncio would swallow some kinds, and end on others
            asyncio.get_running_loop().remove_reader(self._timer)
            self._failed.set_exception(
                error if isinstance(error, Exception) else RuntimeError(error)
            )

    def _arm(self, due: float) -> None:
        """Arming also clears the last expiry, so the timer is never read."""
        self._when[2], self._when[3] = divmod(int((due - self._spin) * 1e9), 10**9)
        self._libc.timerfd_settime(self._timer, TFD_TIMER_ABSTIME, self._when, None)
