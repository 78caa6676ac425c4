"""Scores from fits that did not see what they score."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from controllerd.analysis.scores import mean_scores
from controllerd.calibration.predict import predict, scores_of
from controllerd.calibration.recording import Recording
from controllerd.compiled import Array
from controllerd.myoprocessors.conditions import conditions
from controllerd.myoprocessors.model import Model

STRETCHES = 8
PLOT_S, PLOT_POINTS = 15.0, 120
"""Of each fold."""

Fold = tuple[Sequence[Recording], Sequence[Recording]]


def folds(trials: Sequence[Recording]) -> tuple[str, list[Fold]]:
    """The method's name, and for each fold what to fit on and what to score."""
    if len(trials) > 1:
        labels = conditions([trial.torques for trial in trials])
        has_repeats = labels.max() + 1 < len(trials)
        method = "2-fold over conditions" if has_repeats else "2-fold over whole trials"
        one, other = (
            [trial for trial, label in zip(trials, labels, strict=True) if label % 2 == side]
            for side in (0, 1)
        )
    else:
        middle = len(trials[0].time) // 2
        method = "2-fold over the halves of one trial"
        one, other = [trials[0].part(slice(middle))], [trials[0].part(slice(middle, None))]
    return method, [(one, other), (other, one)]


def stretches(trials: Sequence[Recording]) -> tuple[str, list[Fold]]:
    """A milder test, for trials so unlike each other that none can tell of another."""

    def every_other(trial: Recording, side: int) -> Recording:
        rows = np.arange(len(trial.time))
        is_kept = (rows * STRETCHES // len(rows) % 2 == side)[:, None]
        return replace(trial, torques=np.where(is_kept, trial.torques, np.nan))

    one, other = ([every_other(trial, side) for trial in trials] for side in (0, 1))
    return "2-fold over stretches of each trial", [(one, other), (other, one)]


def held_out(
    fit: Callable[[Sequence[Recording]], Model], method: str, splits: Sequence[Fold]
) -> dict[str, Any]:
    """A model's `scores`. `r2` is 0 for a fit that is as good as the best constant."""
    scores, errors, references, plots = [], [], [], []
    for seen, unseen in splits:
        model = fit(seen)
        scored = [replace(trial, angles=trial.angles[:, : len(model.angles)]) for trial in unseen]
        with warnings.catch_warnings(action="ignore"):  # of a fold's narrower range
            estimates = [predict(model, trial) for trial in scored]
        scores.append(scores_of(model, scored, estimates))
        estimate, reference = np.vstack(estimates), np.vstack([trial.torques for trial in scored])
        errors.append(estimate - reference)
        references.append(reference)
        plots.append(_excerpt(estimate, reference, scored[0].rate_hz))
    r2 = 1 - np.nanmean(np.vstack(errors) ** 2, axis=0) / np.nanvar(np.vstack(references), axis=0)
    names, shown = model.torque_names, np.concatenate([rows for _, rows in plots])
    return {
        "method": method,
        "torques": mean_scores(scores),
        "r2": dict(zip(names, r2.tolist(), strict=True)),
        "plot": {
            "seconds": round(sum(seconds for seconds, _ in plots), 1),
            "torques": {
                name: {"estimate": _brief(shown[:, 0, t]), "reference": _brief(shown[:, 1, t])}
                for t, name in enumerate(names)
            },
        },
    }


def _excerpt(estimate: Array, reference: Array, rate_hz: float) -> tuple[float, Array]:
    """The middle of what was scored, and how long that lasts."""
    known = np.flatnonzero(np.isfinite(reference).all(axis=1))
    count = min(len(known), round(PLOT_S * rate_hz))
    rows = known[(len(known) - count) // 2 + np.arange(PLOT_POINTS) * count // PLOT_POINTS]
    return count / rate_hz, np.stack([estimate[rows], reference[rows]], axis=1)


def _brief(values: Array) -> list[float]:
    return [float(f"{value:.3g}") for value in values]
