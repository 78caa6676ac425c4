"""One model, running on the rig's EMG stream: once for each sample, just as `predict` does."""

import numpy as np

from controllerd.compiled import Array, Indices, Records, kernel
from controllerd.config.profile import EmgSection
from controllerd.dsp.envelope import GUARDS, Envelope, envelop
from controllerd.dsp.quality import GOOD, judge
from controllerd.errors import MISHAPS
from controllerd.hal import Stream, units
from controllerd.myoprocessors.model import Model

BATCH = 64


class Estimator:
    """Envelopes, verdicts and torques, in the model's order and in arrays of its own.

    A new one can thus catch up with the stream off the tick, while the old one still serves.
    `angles` has a row for each of the model's: its column in the stream or −1, and else its joint.
    """

    not_state = ("_batches", "_last_torques")

    def __init__(
        self,
        model: Model | None,
        emg: EmgSection,
        stream: Stream,
        columns: list[int],
        angles: Indices,
        joint_angles: Array,
    ) -> None:
        self.stream, self.consumed, self.samples = stream, 0, 0
        raw, count = stream.channels[columns[0]].unit == units.VOLT, len(columns)
        if model:
            envelope = model.envelope(stream.rate_hz)
        else:
            envelope = Envelope.uncalibrated(emg.chain if raw else None, stream.rate_hz, count)
        self.settle_s = envelope.settle_s
        self.monitors = emg.quality.monitors(count, stream.rate_hz, raw)
        self.myoprocessor = model.myoprocessor(stream.rate_hz) if model and model.torques else None
        widths = (len(model.muscles), len(angles), len(model.torques)) if model else (count, 0, 0)
        batch = [np.zeros((BATCH, width)) for width in widths]
        self._batches = [tuple(part[:rows] for part in batch) for rows in range(BATCH + 1)]
        self.envelopes, self.torques = np.zeros((1, count)), batch[2][0]
        self._last_torques = list(batch[2])
        self._arguments = (
            np.array(columns, np.int64),
            angles,
            joint_angles,
            np.full(len(angles), np.nan),
            self.monitors,
            self.envelopes,
            *batch[:2],
            *envelope.arguments,
        )
        self.guards = envelope.guards
        self.newest_time, self.all_good, self.error = -np.inf, True, ""
        self._take(0)  # compiles it
        self.update()

    def update(self) -> None:
        """Take in the samples that have arrived."""
        written = self.stream.seen
        self.consumed = max(self.consumed, written - len(self.stream.ring))
        while self.consumed < written:
            self._take(min(written - self.consumed, BATCH))

    def _take(self, rows: int) -> None:
        self.all_good, self.newest_time = _consume(
            self.stream.ring, self.consumed, rows, *self._arguments
        )
        self.consumed += rows
        self.samples += rows
        if self.myoprocessor:
            self.torques = self._last_torques[rows - 1]
            try:
                self.myoprocessor.run(*self._batches[rows])
            except MISHAPS as error:
                self.torques[:], self.error = np.nan, repr(error)


@kernel
def _consume(
    ring: Array,
    start: int,
    rows: int,
    columns: Indices,
    angle_places: Indices,
    joint_angles: Array,
    pose: Array,
    monitors: Records,
    newest: Array,
    envelopes: Array,
    angles: Array,
    *chain: Array,
) -> tuple[bool, float]:
    for n in range(rows):
        sample = ring[(start + n) % len(ring)]
        for c in range(len(columns)):
            newest[0, c] = sample[columns[c]]
        envelop(newest, *chain)
        for c in range(len(columns)):
            judge(monitors[c], chain[GUARDS][c], sample[columns[c]], newest[0, c])
        for c in range(envelopes.shape[1]):
            envelopes[n, c] = newest[0, c]
        for a in range(len(pose)):
            if angle_places[a, 0] >= 0:
                pose[a] = sample[angle_places[a, 0]]
            else:  # a burst of EMG must not see the joint jump
                goal = joint_angles[angle_places[a, 1]]
                pose[a] = goal if np.isnan(pose[a]) else pose[a] + (goal - pose[a]) / (rows - n)
            angles[n, a] = pose[a]
    all_good = True
    for c in range(len(columns)):
        all_good = all_good and monitors[c].verdict == GOOD
    return all_good, ring[(start + rows - 1) % len(ring), -1]
