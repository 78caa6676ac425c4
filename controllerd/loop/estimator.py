"""One model, running on the rig's EMG stream: once for each sample, just as `predict` does."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from controllerd.compiled import Array, Indices, Records, Shared, kernel, shared
from controllerd.config.profile import EmgSection
from controllerd.dsp.envelope import GUARDS, Envelope, envelop
from controllerd.dsp.quality import GOOD, judge
from controllerd.errors import MISHAPS
from controllerd.hal import Stream, units
from controllerd.hal.stream import Cursor
from controllerd.myoprocessors.base import Myoprocessor
from controllerd.myoprocessors.compiled import step_of
from controllerd.myoprocessors.model import Model
from controllerd.steps import Step

BATCH = 64


@shared
class Progress(Shared):
    consumed: int
    """The number of the stream's next sample."""
    samples: int
    """How many it has taken."""
    newest_time: float
    all_good: bool


class Estimator:
    """Envelopes, verdicts and torques, in the model's order and in arrays of its own.

    A new one can thus catch up with the stream off the tick, while the old one still serves.
    `angles` has a row for each of the model's: its column in the stream or −1, and else its joint.
    """

    replay_state = (
        *("progress", "envelope", "monitors", "pose", "myoprocessor"),
        *("envelopes", "torques", "muscle_forces", "muscle_torques", "error"),
    )

    def __init__(
        self,
        model: Model | None,
        emg: EmgSection,
        stream: Stream,
        columns: list[int],
        angles: Indices,
        joint_angles: Array,
    ) -> None:
        self.progress = Progress(newest_time=np.nan, all_good=True)
        raw, count = stream.channels[columns[0]].unit == units.VOLT, len(columns)
        if model:
            self.envelope = model.envelope(stream.rate_hz)
        else:
            self.envelope = Envelope.uncalibrated(emg.chain if raw else None, stream.rate_hz, count)
        self.monitors = emg.quality.monitors(count, stream.rate_hz, raw)
        self.myoprocessor = model.myoprocessor(stream.rate_hz) if model and model.torques else None
        widths = (len(model.muscles), len(angles), len(model.torques)) if model else (count, 0, 0)
        batch = [np.zeros((BATCH, width)) for width in widths]
        # Each batch ends on the last row, so the newest torques are always in one place.
        batches = [tuple(part[BATCH - rows :] for part in batch) for rows in range(BATCH + 1)]
        self.envelopes = np.zeros((1, count))
        self.torques = batch[2][-1]
        self.pose = np.full(len(angles), np.nan)
        muscles = len(self.myoprocessor.muscle_names) if self.myoprocessor else 0
        self.muscle_forces = np.zeros(muscles)
        self.muscle_torques = np.zeros((muscles if emg.muscle_torques else 0, widths[2]))
        self.error = ""
        self._runs = [self._running_on(*rows) for rows in batches]
        self.step = Step(
            _consume,
            self.progress,
            stream.cursor,
            stream.ring,
            np.array(columns, np.int64),
            angles,
            joint_angles,
            self.pose,
            self.monitors,
            self.envelopes,
            *batch[:2],
            self.envelope.arguments,
        ).then(self.estimate)
        self.estimate(0)  # a lab's myoprocessor may have something to compile
        self.estimate(self.step())

    def estimate(self, rows: int) -> None:
        """Run the myoprocessor on the rows that `step` has just made, and on any still to come."""
        while True:
            try:
                self._runs[rows]()
            except MISHAPS as error:
                self.torques[:] = np.nan
                self.error = repr(error)
            if rows < BATCH or not (rows := self.step()):
                return

    def _running_on(self, *rows: Array) -> Callable[[], object]:
        myoprocessor = self.myoprocessor
        if myoprocessor is None:
            return lambda: None
        if step := step_of(myoprocessor, *rows):
            self.muscle_forces = myoprocessor.muscle_forces
            self.muscle_torques = myoprocessor.muscle_torques
            return step
        return partial(self._run, myoprocessor, rows)

    def _run(self, myoprocessor: Myoprocessor, rows: tuple[Array, ...]) -> None:
        myoprocessor.run(*rows)
        if myoprocessor.muscle_names:
            _copy_if_given(myoprocessor.muscle_forces, self.muscle_forces)
            _copy_if_given(myoprocessor.muscle_torques, self.muscle_torques)


def _copy_if_given(values: Array, out: Array) -> None:
    """A lab's myoprocessor may make these anew each time, so no step can hold on to them."""
    if len(values) and len(out):
        out[:] = values


@kernel
def _consume(
    progress: Progress,
    cursor: Cursor,
    ring: Array,
    columns: Indices,
    angle_places: Indices,
    joint_angles: Array,
    pose: Array,
    monitors: Records,
    newest: Array,
    envelopes: Array,
    angles: Array,
    chain: Any,
) -> int:
    """Take in a batch of the samples that have arrived. Returns how many."""
    start = progress.consumed = max(progress.consumed, cursor.seen - len(ring))
    rows = min(cursor.seen - start, BATCH)
    if rows <= 0:
        return 0
    for n in range(rows):
        sample, row = ring[(start + n) % len(ring)], BATCH - rows + n
        for c in range(len(columns)):
            newest[0, c] = sample[columns[c]]
        envelop(newest, *chain)
        for c in range(len(columns)):
            judge(monitors[c], chain[GUARDS][c], sample[columns[c]], newest[0, c])
        for c in range(envelopes.shape[1]):
            envelopes[row, c] = newest[0, c]
        for a in range(len(pose)):
            if angle_places[a, 0] >= 0:
                pose[a] = sample[angle_places[a, 0]]
            else:  # a burst of EMG must not see the joint jump
                goal = joint_angles[angle_places[a, 1]]
                pose[a] = goal if np.isnan(pose[a]) else pose[a] + (goal - pose[a]) / (rows - n)
            angles[row, a] = pose[a]
    progress.all_good = True
    for c in range(len(columns)):
        progress.all_good = progress.all_good and monitors[c].verdict == GOOD
    progress.newest_time = ring[(start + rows - 1) % len(ring), -1]
    progress.consumed += rows
    progress.samples += rows
    return rows
