"""What a trial holds, where each rate and unit was found, and what is unsure."""

import warnings
from typing import Any

import numpy as np

from controllerd.files import timing
from controllerd.files.choice import Choice
from controllerd.files.clocks import HEAD_ROWS
from controllerd.files.span import seconds
from controllerd.files.table import Table
from controllerd.files.trial import Trial


def inspect(trial: Trial) -> dict[str, list[Any]]:
    """`rms` is of the values as they are stored, in the file's own unit."""
    names = Choice(trial.path, trial.columns).shortest_names()
    channels, unsure = [], []
    for table in trial.tables:
        rate_hz = table.rate_hz
        start_s, end_s = table.ends_s or (None, None)
        unsure += _doubts(table)
        for column, count, rms in zip(table.columns, *_counts_and_rms(table), strict=True):
            if column.problem:
                unsure.append(f"{column}: {column.problem}; mend or empty that cell")
            channels.append(
                {
                    "name": column.name,
                    "unit": column.unit,
                    "rate_hz": rate_hz,
                    "samples": len(table.block),
                    "rms": rms if count else None,
                    "missing": len(table.block) - count,
                    "number": column.number,
                    "part": table.label,
                    "select": names[column],
                    "start_s": start_s,
                    "end_s": end_s,
                    "rate_from": table.rate_from if rate_hz else None,
                    "unit_from": column.unit_from or None,
                }
            )
    unsure = list(dict.fromkeys(unsure))
    for doubt in unsure:
        warnings.warn(doubt, stacklevel=2)
    return {"channels": channels, "skipped": trial.skipped, "unsure": unsure}


def _counts_and_rms(table: Table) -> tuple[list[int], list[float]]:
    indices = [column.index for column in table.columns]
    counts = np.zeros(len(indices), int)
    norms = np.zeros(len(indices))
    for rows in table.block.pieces():
        values = table.block.read(indices, rows)
        known = np.isfinite(values)
        values[~known] = 0
        counts += known.sum(axis=0)
        size = np.abs(values).max(axis=0).clip(1e-300)  # or the squares could overflow
        values /= size
        share = np.einsum("rc,rc->c", values, values) / len(table.block)
        norms = np.hypot(norms, size * np.sqrt(share))
    return counts.tolist(), (norms * np.sqrt(len(table.block) / counts.clip(1))).tolist()


def _doubts(table: Table) -> list[str]:
    if table.clock is None:
        return [table.no_clock, *table.doubts]
    time = table.clock.column(0, slice(HEAD_ROWS * 50))
    steps = np.diff(time)
    where = f"{table.path}: the time of {table.columns[0].name!r}"
    if len(back := np.flatnonzero(steps < -table.jitter_s)):
        note = (
            f"{where} goes back at data row {back[0] + 2}; mend that row, or split the file there"
        )
        return [*table.doubts, note]
    if table.nominal_rate_hz or not (steps > 0).any() or timing.is_even(time):
        return table.doubts
    return [
        *table.doubts,
        f"{where} steps unevenly, by {seconds(np.nanmin(steps))} to {seconds(np.nanmax(steps))}, "
        "so its rate is the usual one; as EMG it is resampled to that, or to --rate HZ",
    ]
