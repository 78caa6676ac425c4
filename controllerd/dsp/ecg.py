"""Takes the heartbeat out of EMG, given an ECG channel (after Hof, 2009)."""

import numpy as np
import scipy

from controllerd.compiled import Array
from controllerd.dsp.chain import SETTLE_S, Chain

TAP_S, TAPS = 0.002, 20
"""Taps stand at fixed delays, not at samples, so that they suit any rate."""


def tap_matrix(rate_hz: float) -> Array:
    """(samples back, taps): each tap shared between the two samples around its delay."""
    delays = np.arange(TAPS) * TAP_S * rate_hz
    return np.maximum(0, 1 - np.abs(np.arange(int(delays[-1]) + 2)[:, None] - delays))


def fit_taps(chain: Chain, rate_hz: float, ecg: Array, muscles: Array) -> Array:
    """(muscles, taps), by least squares on rest, in the band that the chain keeps."""
    sos, columns = chain.design(rate_hz)[0], np.column_stack([ecg, muscles])
    filtered = scipy.signal.sosfilt(sos, columns, axis=0) if len(sos) else columns
    delayed = np.column_stack(
        [scipy.signal.lfilter(t, 1, filtered[:, 0]) for t in tap_matrix(rate_hz).T]
    )
    settled = slice(round(SETTLE_S * rate_hz), None)
    return np.linalg.lstsq(delayed[settled], filtered[settled, 1:], rcond=1e-4)[0].T
