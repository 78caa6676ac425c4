"""Encoders about which nothing is known yet: they may wrap, and be coarse or noisy."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from controllerd.compiled import Array, Records, kernel, records
from controllerd.dsp.kalman import Kalman
from controllerd.hal import Channel, Stream, units
from controllerd.loop.sensors import locate

COARSEST_STEP = math.radians(0.5)


class RawEncoders:
    def __init__(self, streams: Mapping[str, Stream], names: Sequence[str], kalman: Kalman) -> None:
        self._places = locate(streams, [Channel(name, units.RADIAN) for name in names])
        self._table = records(len(names), taken=0, last=0.0, turns=0, step=COARSEST_STEP)
        self._least_noise = np.full(len(names), math.radians(kalman.noise_deg))
        self.update()  # compiles before a device can time out

    @property
    def has_wrapped(self) -> list[bool]:
        return (self._table["turns"] > 0).tolist()

    @property
    def noise(self) -> Array:
        """The standard deviation of a reading, and no less than the profile says."""
        step = self._table["step"]
        rounding = np.where(step < COARSEST_STEP, step / math.sqrt(12), 0.0)
        return np.maximum(self._least_noise, rounding)

    def learn_noise(self, at_rest: Array) -> None:
        lag = len(at_rest) // 30 + 1  # a slow encoder repeats each reading for some cycles
        noise = np.std(at_rest[lag:] - at_rest[:-lag], axis=0) / math.sqrt(2)
        self._least_noise = np.maximum(self._least_noise, noise)

    def update(self) -> bool:
        """Take whole turns out of the new samples. Returns whether one made its finest step yet."""
        has_finer_step = False
        for index, (stream, column) in enumerate(self._places):
            has_finer_step |= _unwrap(stream.ring, stream.seen, column, self._table, index)
        return has_finer_step


@kernel
def _unwrap(ring: Array, written: int, column: int, table: Records, index: int) -> bool:
    encoder = table[index]
    finest = encoder.step
    for n in range(max(int(encoder.taken), written - len(ring)), written):
        angle = ring[n % len(ring), column]
        if math.isfinite(angle):
            turns = np.rint((angle - encoder.last) / math.tau) if n else 0.0
            angle -= turns * math.tau
            if n and abs(angle - encoder.last) > 1e-9:
                encoder.step = min(encoder.step, abs(angle - encoder.last))
            encoder.turns += abs(turns)
            encoder.last = ring[n % len(ring), column] = angle
    encoder.taken = written
    return bool(encoder.step < finest)
