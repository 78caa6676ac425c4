"""Loop timing in constant memory."""

import math

import numpy as np

from controllerd.hal import Channel, Stream

BINS_PER_E = 100
FINEST_S = 1e-8


class Histogram:
    """Durations, to 1 %."""

    def __init__(self) -> None:
        self._counts = [0] * (30 * BINS_PER_E)
        self._longest = 0.0

    def add(self, seconds: float) -> None:
        place = int(BINS_PER_E * math.log1p(seconds / FINEST_S))
        self._counts[min(place, len(self._counts) - 1)] += 1
        if seconds > self._longest:
            self._longest = seconds

    def summary_us(self) -> dict[str, float]:
        running = np.cumsum(self._counts)
        bins = np.searchsorted(running, [0.5 * running[-1], 0.99 * running[-1]])
        p50, p99 = np.minimum(FINEST_S * np.expm1((bins + 0.5) / BINS_PER_E), self._longest)
        values = {"p50": p50, "p99": p99, "max": self._longest}
        return {name: round(1e6 * float(value), 2) for name, value in values.items()}


class Timing:
    def __init__(self, rate_hz: float) -> None:
        self.stream = Stream(
            "timing", [Channel(name, "s") for name in ("lateness", "work")], rate_hz
        )
        self.ticks = 0
        self.missed = 0
        self.lateness = Histogram()
        self.compute = Histogram()

    def add(self, due: float, lateness: float, work: float, missed: int) -> None:
        self.compute.add(work)
        self.lateness.add(lateness)
        self.stream.push_stamped((lateness, work, due))
        self.ticks += 1
        self.missed += missed

    def summary(self) -> dict[str, object]:
        return {
            "ticks": self.ticks,
            "missed": self.missed,
            "lateness_us": self.lateness.summary_us(),
            "compute_us": self.compute.summary_us(),
        }
