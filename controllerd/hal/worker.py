"""Where a blocking vendor call lives."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import ClassVar, TypeVar

from controllerd.errors import MISHAPS
from controllerd.hal.driver import DeviceError
from controllerd.hal.timebase import clock

HUNG_S = 1.0
PRIORITY = 1
"""The lowest that is real-time."""

Result = TypeVar("Result")


class Worker(threading.Thread):
    """Calls `step` over and over, `pause_s` apart, until stopped or until it raises.

    A step must wait with the GIL released, and return within a second.
    """

    _are_realtime: ClassVar[bool] = False

    def __init__(self, name: str, step: Callable[[], object], pause_s: float = 0.0) -> None:
        super().__init__(name=name, daemon=True)
        self._step, self._pause = step, pause_s
        self._stopping = threading.Event()
        self._error: BaseException | None = None
        self._progress, self._doubts = clock(), 0
        self.start()
        self._take_priority()

    @classmethod
    def go_realtime(cls) -> None:
        """Or any busy program could stop a worker while it holds the GIL, and the loop with it."""
        cls._are_realtime = True
        for thread in threading.enumerate():
            if isinstance(thread, Worker):
                thread._take_priority()

    def _take_priority(self) -> None:
        if self._are_realtime and self.native_id:
            policy = os.SCHED_RR | os.SCHED_RESET_ON_FORK
            with suppress(OSError):
                os.sched_setscheduler(self.native_id, policy, os.sched_param(PRIORITY))

    def run(self) -> None:
        try:
            while not self._stopping.is_set():
                self._step()
                self._progress = clock()
                if self._pause:
                    self._stopping.wait(self._pause)
        except MISHAPS as error:
            self._error = error

    def check(self) -> None:
        """Call on each tick: raises what the thread raised."""
        if self._error:
            raise self._error
        # After the whole process has stalled, the thread gets a few ticks to show life.
        self._doubts = self._doubts + 1 if clock() - self._progress > HUNG_S else 0
        if self._doubts > 50:
            raise DeviceError(f"{self.name} has hung; check the device and its cable")

    def has_stopped(self) -> bool:
        """Ask it to stop, without waiting."""
        self._stopping.set()
        return not self.is_alive()

    def stop(self) -> None:
        self._stopping.set()
        self.join(HUNG_S)


def within(seconds: float, call: Callable[[], Result]) -> Result:
    """Give up, with TimeoutError, on a call that has no time-out of its own."""
    future: Future[Result] = Future()

    def run() -> None:
        try:
            future.set_result(call())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future.result(seconds)
