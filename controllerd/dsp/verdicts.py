"""The loop's verdict on each channel, for those who have the samples but not the loop."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controllerd.compiled import Array, Records, allocating_kernel
from controllerd.dsp.blanking import CONFIRMED
from controllerd.dsp.chain import SETTLE_S
from controllerd.dsp.envelope import GUARDS, Envelope, envelop
from controllerd.dsp.quality import judge


class Judged(NamedTuple):
    """Both are (samples, channels)."""

    verdicts: NDArray[np.int8]
    """Places in `VERDICTS`."""
    artefacts: NDArray[np.bool_]
    """True where a brief artefact was recognised, and blanked."""


def judged(samples: Array, envelope: Envelope, monitors: Records) -> Judged:
    """Carries on from the last call with the same `envelope` and `monitors`."""
    rows = np.array(samples, np.float64, order="C")
    found = Judged(np.empty(rows.shape, np.int8), np.empty(rows.shape, np.bool_))
    _judge_rows(rows, *found, monitors, *envelope.arguments)
    return found


def judged_whole(samples: Array, envelope: Envelope, monitors: Records, rate_hz: float) -> Judged:
    """For a new `envelope`, which first settles on the offset: that is no fault of the signal."""
    envelope.run(np.tile(samples[0], (round(SETTLE_S * rate_hz), 1)))
    return judged(samples, envelope, monitors)


@allocating_kernel
def _judge_rows(
    rows: Array,
    verdicts: NDArray[np.int8],
    artefacts: NDArray[np.bool_],
    monitors: Records,
    *chain: Array,
) -> None:
    guards, envelopes = chain[GUARDS], rows.copy()
    for n in range(len(rows)):
        envelop(envelopes[n : n + 1], *chain)
        for c in range(len(monitors)):
            judge(monitors[c], guards[c], rows[n, c], envelopes[n, c])
            verdicts[n, c] = monitors[c].verdict
            artefacts[n, c] = guards[c].phase == CONFIRMED
