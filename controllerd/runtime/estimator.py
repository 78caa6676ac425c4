"""One model, running on the rig's EMG stream."""

import numpy as np

from controllerd.compiled import Array, Indices, Records, kernel
from controllerd.dsp.envelope import Envelope, envelope_step
from controllerd.dsp.quality import GOOD, judge
from controllerd.hal import Stream, units
from controllerd.myoprocessors.model import Model, envelope_of
from controllerd.runtime.profile import EmgSection

UNCALIBRATED_MVC_V = 1e-3


class Estimator:
    """Envelopes, verdicts and torques, in the model's order and in arrays of its own.

    A new one can thus catch up with the stream off the tick, while the old one still serves.
    """

    def __init__(
        self,
        model: Model | None,
        emg: EmgSection,
        stream: Stream,
        columns: list[int],
        tick_rate_hz: float,
    ) -> None:
        self.stream, self.consumed = stream, 0
        raw = stream.channels[columns[0]].unit == units.VOLT
        count = len(columns)
        if model:
            envelope = envelope_of(model.chain, model.muscles, stream.rate_hz)
        else:
            mvc = np.full(count, UNCALIBRATED_MVC_V if raw else 1.0)
            envelope = Envelope(emg.chain if raw else None, stream.rate_hz, np.zeros(count), mvc)
        self.monitors = emg.quality.monitors(count, stream.rate_hz, raw)
        self.envelopes = np.zeros((1, count))
        self.angles = np.zeros((1, len(model.angles) if model else 0))
        self.torques = np.zeros((1, len(model.torques) if model else 0))
        self._myoprocessor = model.myoprocessor(tick_rate_hz) if model else None
        self._arguments = (
            np.array(columns, np.int64),
            envelope.sos,
            envelope.rectify_after,
            envelope.state,
            envelope.levels,
            self.monitors,
            self.envelopes,
        )
        self.newest_time = -np.inf
        self.all_good = True
        self.update()
        self.estimate()

    def update(self) -> None:
        """Take in the samples that have arrived."""
        written = self.stream.written
        self.all_good, self.newest_time = _consume(
            self.stream.ring, self.consumed, written, *self._arguments
        )
        self.consumed = written

    def estimate(self) -> None:
        if self._myoprocessor:
            self._myoprocessor.run(self.envelopes, self.angles, self.torques)


@kernel
def _consume(
    ring: Array,
    consumed: int,
    written: int,
    columns: Indices,
    sos: Array,
    rectify_after: int,
    state: Array,
    levels: Records,
    monitors: Records,
    envelopes: Array,
) -> tuple[bool, float]:
    for n in range(max(consumed, written - len(ring)), written):
        for c in range(len(columns)):
            x = ring[n % len(ring), columns[c]]
            envelopes[0, c] = envelope_step(sos, rectify_after, state, levels, c, x)
            judge(monitors[c], x, envelopes[0, c])
    all_good = True
    for c in range(len(columns)):
        all_good = all_good and monitors[c].verdict == GOOD
    return all_good, ring[(written - 1) % len(ring), -1]
