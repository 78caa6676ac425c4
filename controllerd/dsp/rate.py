"""Notices EMG that comes at another rate than it states, which shifts every filter."""

import math

MAX_RATE_ERROR = 0.15
WINDOW_S, WINDOWS = 0.5, 4


def is_far(measured_hz: float, stated_hz: float) -> bool:
    return abs(measured_hz / stated_hz - 1) > MAX_RATE_ERROR


class RateCheck:
    """Counts samples between their own time stamps, so bursts and late ticks do not matter.

    A gap spoils only one window, and it takes `WINDOWS` in a row to change the verdict.
    """

    def __init__(self, stated_hz: float) -> None:
        self.stated_hz = self.measured_hz = stated_hz
        self.wrong = False
        self._since, self._count, self._against = -math.inf, 0, 0

    def update(self, count: int, newest_time: float) -> None:
        """`count` samples have come so far, and the last was acquired at `newest_time`."""
        elapsed = newest_time - self._since
        if not elapsed >= WINDOW_S:
            return
        if math.isfinite(elapsed):
            self._weigh((count - self._count) / elapsed)
        self._since, self._count = newest_time, count

    def _weigh(self, measured_hz: float) -> None:
        far = is_far(measured_hz, self.stated_hz)
        changed_side = (measured_hz > self.stated_hz) != (self.measured_hz > self.stated_hz)
        if far == self.wrong:
            self._against = 0
        elif far and changed_side:  # jitter in the stamps makes one window fast, the next slow
            self._against = 1
        else:
            self._against += 1
        if far:
            self.measured_hz = measured_hz
        if self._against >= WINDOWS:
            self.wrong, self._against = far, 0
