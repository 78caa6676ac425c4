"""Finds a force sensor that was not zeroed, from what it reads while the muscles rest."""

from collections.abc import Sequence

import numpy as np
import scipy

from controllerd.compiled import Array
from controllerd.myoprocessors.base import Example
from controllerd.myoprocessors.model import Processing

QUIET_SHARE = 0.1
"""Of the trials' strong efforts. Below it the muscles are at rest."""
RELAXING_S, LEAST_REST_S = 0.2, 0.2
LEAST_CONTRAST = 1.5
"""Between effort and rest in the EMG itself. With less, the muscles never relaxed."""
NOTICEABLE = 0.08
"""Of the torque's range."""
WORTHWHILE = 0.8
"""Zeroing must cut a straight line's error to this share, or the torque at rest is a true one."""


def offsets(
    processing: Processing, examples: Sequence[Example], otherwise: Sequence[float] = ()
) -> Array:
    """For each torque, its offset, or 0 if it has no clear one. `otherwise` is for want of rest."""
    envelopes = np.vstack([example.envelopes for example in examples])
    torques = np.vstack([example.torques for example in examples])
    known = np.isfinite(torques).all(axis=1)
    resting = _resting(processing, examples) & known
    if resting.sum() < LEAST_REST_S * examples[0].rate_hz:
        return np.array(otherwise or [0.0] * torques.shape[1])
    reading = np.median(torques[resting], axis=0)
    scatter = np.median(np.abs(torques[resting] - reading), axis=0)
    span = np.ptp(torques[known], axis=0)
    is_clear = (np.abs(reading) > NOTICEABLE * span) & (np.abs(reading) > 3 * scatter)
    errors = [_misfit(envelopes[known], torques[known] - taken) for taken in (reading, 0.0)]
    # Noise in the envelopes can hide the gain, but an offset of this size is never a true torque.
    is_large = np.abs(reading) > 2 * NOTICEABLE * span
    return np.where(is_clear & (is_large | (errors[0] < WORTHWHILE * errors[1])), reading, 0.0)


def _resting(processing: Processing, examples: Sequence[Example]) -> np.ndarray:
    efforts = [example.envelopes.mean(axis=1) for example in examples]
    strong = np.percentile(np.concatenate(efforts), 90)
    floor = np.mean([muscle.rest / (muscle.mvc - muscle.rest) for muscle in processing.muscles])
    limit = QUIET_SHARE * strong if floor + strong > LEAST_CONTRAST * floor else -1.0
    # A force goes on for a moment after its EMG, and the envelope lags at an onset.
    width = 2 * round(RELAXING_S * examples[0].rate_hz) + 1
    return np.concatenate([scipy.ndimage.maximum_filter1d(e, width) < limit for e in efforts])


def _misfit(envelopes: Array, torques: Array) -> Array:
    return np.linalg.norm(envelopes @ np.linalg.lstsq(envelopes, torques)[0] - torques, axis=0)
