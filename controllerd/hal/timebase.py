"""When a sample was taken."""

import math
import time

clock = time.perf_counter
"""The loop's clock. On Linux it is the monotonic clock; on Windows it is the finer of the two."""

DRIFT = 0.02
"""How much slower than ours a device's clock may run."""


class SampleClock:
    """Dates samples by the device's own pace, so that a backlog is never taken for fresh data."""

    def __init__(self) -> None:
        self._last = math.inf

    def stamp(self, device_elapsed_s: float, arrived: float) -> float:
        """For a sample taken this long after the last one that was stamped."""
        paced = self._last + device_elapsed_s * (1 + DRIFT)
        self._last = paced if paced < arrived else arrived
        return self._last
