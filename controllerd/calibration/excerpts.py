"""A session too long to fit in memory is fitted on excerpts, spread evenly over it."""

import warnings
from collections.abc import Callable, Sequence

import numpy as np

from controllerd.calibration.recording import Recording, find
from controllerd.errors import BadInput
from controllerd.files.span import Span
from controllerd.files.table import Table
from controllerd.files.trial import EMG_GROUPS, Trial
from controllerd.myoprocessors.model import Source

MAX_VALUES = 16_000_000
"""Of all trials together. Each sample has its EMG, and about `OTHER_COLUMNS` more."""
OTHER_COLUMNS = 4
EXCERPT_S = 30.0


def recordings_to_fit(
    trials: Sequence[Trial],
    emg_unit: str,
    electrodes: Sequence[Source],
    read: Callable[[Trial], Recording],
) -> list[Recording]:
    tables = [find(trial, electrodes, EMG_GROUPS[emg_unit])[0].table for trial in trials]
    values = sum(len(table.block) for table in tables) * (len(electrodes) + OTHER_COLUMNS)
    share = MAX_VALUES / max(1, values)
    recordings = []
    for trial, table in zip(trials, tables, strict=True):
        spans = _spans(table, share)
        recordings += _excerpts(trial, spans, read) if spans else [read(trial)]
    return recordings


def _spans(table: Table, share: float) -> list[Span]:
    """None if the trial is to be taken whole."""
    start_s, end_s = table.ends_s or (0.0, 0.0)
    sampled_s = len(table.block) / (table.rate_hz or np.inf) if share < 1 else 0.0
    count = max(2, int(share * sampled_s / EXCERPT_S))
    if min(sampled_s, end_s - start_s) <= (count + 1) * EXCERPT_S:
        return []
    starts = np.linspace(start_s, end_s - EXCERPT_S, count).round(3).tolist()
    return [Span(start, start + EXCERPT_S) for start in starts]


def _excerpts(
    trial: Trial, spans: Sequence[Span], read: Callable[[Trial], Recording]
) -> list[Recording]:
    """One that falls on a pause or a stall is passed over."""
    recordings, refusals = [], []
    for span in spans:
        try:
            recordings.append(read(trial.within(span)))
        except BadInput as error:
            refusals.append(error)
    if len(refusals) > len(recordings):
        raise refusals[0]
    minutes = (spans[-1].end_s - spans[0].start_s) / 60
    warnings.warn(
        f"{trial.path} lasts {minutes:.0f} minutes, so the fit takes {len(recordings)} excerpts of "
        f"{EXCERPT_S:g} s, spread over it; to choose the part yourself, name it as FILE@FROM:TO",
        stacklevel=2,
    )
    return recordings
