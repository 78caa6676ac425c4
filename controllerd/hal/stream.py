"""The ring through which a driver hands over samples."""

from collections.abc import Sequence

import numpy as np

from controllerd.compiled import Array, Shared, kernel, shared
from controllerd.errors import BadInput
from controllerd.hal.units import Channel

HISTORY_S = 4.0
MAX_RATE_HZ = 20_000
MAX_CHANNELS = 512


@shared
class Cursor(Shared):
    seen: int
    """`written` as this tick began. Stages read no further, so that a tick can be replayed."""


class Stream:
    """Channels sampled together, at their own rate and in bursts of any size.

    One writer, which may be a thread, and any number of readers that each keep their own count.
    Sample n is row `n % len(ring)`: the values, then the time of acquisition.
    """

    def __init__(self, name: str, channels: Sequence[Channel], rate_hz: float) -> None:
        if not (0 < rate_hz <= MAX_RATE_HZ and len(channels) <= MAX_CHANNELS):
            raise BadInput(
                f"the stream {name!r} has {len(channels)} channels at {rate_hz:g} Hz; "
                f"the limits are {MAX_CHANNELS} channels and {MAX_RATE_HZ} Hz"
            )
        self.name = name
        self.channels = tuple(channels)
        self.rate_hz = float(rate_hz)
        self.ring = np.full((int(HISTORY_S * rate_hz) + 16, len(channels) + 1), np.nan)
        self.written = 0
        self.cursor = Cursor()
        self.push(np.empty((0, len(channels))), 0.0)  # compiles before the loop runs

    def push(self, samples: Array, newest_time: float) -> None:
        """Add rows of (samples, channels); the last was acquired at `newest_time` (monotonic s)."""
        rows = np.ascontiguousarray(samples, np.float64)
        if not rows.flags.writeable:  # the kernel would be compiled anew for it
            rows = rows.copy()
        if rows.ndim != 2 or rows.shape[1] != len(self.channels):
            raise ValueError(f"{self.name} takes (n, {len(self.channels)}) rows, not {rows.shape}")
        _append(self.ring, self.written, rows, float(newest_time), 1 / self.rate_hz)
        self.written += len(rows)  # last, so that a reader never sees half a row

    def push_stamped(self, row: Array | Sequence[float]) -> None:
        """Add one sample whose last value is its time."""
        self.ring[self.written % len(self.ring)] = row
        self.written += 1

    @property
    def seen(self) -> int:
        return self.cursor.seen

    @property
    def newest_time(self) -> float:
        """NaN before the first sample."""
        return float(self.ring[(self.written - 1) % len(self.ring), -1])

    def rows(self, start: int, stop: int) -> Array:
        """A copy of those of samples `start` to `stop` that the ring still holds."""
        start = max(start, self.written - len(self.ring))
        return self.ring.take(np.arange(start, stop), axis=0, mode="wrap")


@kernel
def _append(ring: Array, written: int, rows: Array, newest_time: float, period: float) -> None:
    for n in range(len(rows)):
        slot = (written + n) % len(ring)
        for channel in range(rows.shape[1]):
            ring[slot, channel] = rows[n, channel]
        ring[slot, -1] = newest_time - (len(rows) - 1 - n) * period
