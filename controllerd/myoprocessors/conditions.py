"""Which trials repeat one another. A model that is tested on a repeat looks better than it is."""

from collections.abc import Sequence

import numpy as np
import scipy

from controllerd.compiled import Array, Indices

ALIKE = 0.1
"""Of the range: trials whose torques are this close, in mean and spread, are one condition."""
ENOUGH = 4


def conditions(torques: Sequence[Array]) -> Indices:
    """A number for each trial, from 0 up. With too few conditions, each trial is its own."""
    own = np.arange(len(torques))
    known = [some[np.isfinite(some).all(axis=1)] for some in torques]
    if len(torques) <= ENOUGH or not all(map(len, known)):
        return own
    span = np.ptp(np.vstack(known), axis=0).clip(1e-300)
    summaries = [np.r_[some.mean(axis=0) / span, some.std(axis=0) / span] for some in known]
    hierarchy = scipy.cluster.hierarchy
    labels = hierarchy.fcluster(hierarchy.linkage(summaries, "average"), ALIKE, "distance")
    in_order = list(dict.fromkeys(labels))
    return np.array([in_order.index(n) for n in labels]) if len(in_order) >= ENOUGH else own


def parts(torques: Sequence[Array], most: int) -> Indices:
    """For each row that has a torque, the part that it is left out with.

    Parts are whole conditions, or with few trials, long stretches.
    """
    rows = [int(np.isfinite(some).all(axis=1).sum()) for some in torques]
    if np.count_nonzero(rows) < ENOUGH:
        return np.arange(sum(rows)) * ENOUGH // sum(rows)
    return np.repeat(conditions(torques) % most, rows)
