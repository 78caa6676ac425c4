"""Cross-validated comparisons: of models, lengths of calibration, EMG features and muscles."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from scipy import signal

from controllerd.analysis.scores import score
from controllerd.calibration.auto import candidates, for_kind, report_refusals
from controllerd.calibration.electrodes import settled
from controllerd.calibration.fit import Calibration
from controllerd.calibration.recording import Recording
from controllerd.calibration.validation import folds, held_out
from controllerd.compiled import Array
from controllerd.dsp.chain import SETTLE_S, Chain
from controllerd.errors import BadInput, Failure
from controllerd.mechanics.reference_torque import smoothed
from controllerd.myoprocessors import anatomy
from controllerd.myoprocessors.base import Problem

FEATURES = ("rms", "int", "lwavg", "ssi", "wl", "dasdv", "ttp", "sm1", "sm2", "sm3")
WINDOWS_MS = (50, 100, 200, 400)
CUTOFFS_HZ = (1.5, 3, 6, 12)
LENGTHS_S = (5.0, 10.0, 20.0, 30.0, 60.0, 120.0, 240.0, 480.0)
MAX_SUBSET_MUSCLES = 16

Item = TypeVar("Item")
Row = dict[str, Any]
Progress = Callable[[Sequence[Item]], Iterable[Item]]


def _mean(calibration: Calibration, trials: Sequence[Recording]) -> Row:
    return _over_torques(calibration.cross_validate(trials))


def _over_torques(validation: Row) -> Row:
    scores = validation["torques"].values()
    return {key: float(np.mean([s[key] for s in scores])) for key in next(iter(scores))}


def compare_models(
    calibration: Calibration, trials: Sequence[Recording], progress: Progress[str] = iter
) -> list[Row]:
    """Every installed kind that suits the data, best first."""
    kinds, rows, refusals = candidates(calibration.options), [], {}
    calibration, trials = calibration.cleaned(trials)
    for kind in progress(kinds):
        try:
            rows.append({"model": kind} | _mean(for_kind(calibration, kind), trials))
        except Failure as error:
            refusals[kind] = error
    report_refusals(refusals, bool(rows))
    return sorted(rows, key=lambda row: row["nrmse"])


def compare_lengths(
    calibration: Calibration, trials: Sequence[Recording], progress: Progress[float] = iter
) -> list[Row]:
    """The error after calibrations of more and more of each fold's trials, from their start."""
    calibration, trials = calibration.cleaned(trials)
    method, splits = folds(trials)
    longest = min(sum(len(t.time) / t.rate_hz for t in seen) for seen, _ in splits)
    rows = []
    for seconds in progress([s for s in LENGTHS_S if 1.2 * s < longest] + [longest]):
        cut = [(_first(seen, seconds), unseen) for seen, unseen in splits]
        try:
            scores = held_out(calibration.fit, method, cut)
        except BadInput:
            if seconds == longest:
                raise
            continue  # as when it ends before the first effort
        rows.append({"seconds": round(seconds, 1)} | _over_torques(scores))
    return rows


def _first(trials: Sequence[Recording], seconds: float) -> list[Recording]:
    parts = []
    for trial in trials:
        if seconds > 2 * SETTLE_S:
            parts.append(trial.part(slice(round(seconds * trial.rate_hz))))
        seconds -= len(trial.time) / trial.rate_hz
    return parts


def compare_features(
    calibration: Calibration, trials: Sequence[Recording], progress: Progress[Chain] = iter
) -> list[Row]:
    """Accuracy against delay. A feature's delay is its lag behind the zero-phase 3 Hz envelope."""
    electrodes = calibration.electrodes
    if electrodes.chain is None:
        raise BadInput("features come from raw EMG; drop --envelope, and give raw columns")
    base = electrodes.chain.model_dump() | {"feature": "rectify", "boost": False, "levels": "peak"}
    changes: list[Row] = [{"low_pass_hz": hertz, "low_pass_order": 3} for hertz in CUTOFFS_HZ]
    changes += [
        {"feature": f, "window_ms": ms, "low_pass_hz": 0} for f in FEATURES for ms in WINDOWS_MS
    ]
    trial = trials[0]

    def envelopes(chain: Chain) -> Array:
        return settled(replace(electrodes, chain=chain).calibrate([trial]), trial)

    before = electrodes.chain.design(trial.rate_hz)[0]
    muscles = np.nan_to_num(trial.emg[:, : len(electrodes.muscles)])
    rectified = np.abs(signal.sosfilt(before, muscles, axis=0) if len(before) else muscles)
    on_time, rows = smoothed(rectified, trial.rate_hz)[round(SETTLE_S * trial.rate_hz) :], []
    for chain in progress([Chain.model_validate(base | change) for change in changes]):
        lags = [
            score(a, b, trial.rate_hz)["delay_ms"]
            for a, b in zip(envelopes(chain).T, on_time.T, strict=True)
        ]
        setting = f"{chain.low_pass_hz:g} Hz" if chain.low_pass_hz else f"{chain.window_ms:g} ms"
        scores = _mean(replace(calibration, electrodes=replace(electrodes, chain=chain)), trials)
        name = "low-pass" if chain.feature == "rectify" else chain.feature
        rows.append(
            {"feature": name, "setting": setting} | scores | {"delay_ms": float(np.median(lags))}
        )
    return rows


def subsets(muscles: Sequence[str], torques: Sequence[str]) -> Array:
    """A row of 0s and 1s for each set in which each side of each joint has a muscle of its own.

    A muscle that acts on two of the joints stands for neither. Sides that no known muscle has are
    not asked for.
    """
    if len(muscles) > MAX_SUBSET_MUSCLES:
        raise BadInput(
            f"{len(muscles)} muscles have too many subsets; choose {MAX_SUBSET_MUSCLES} at most"
        )
    sides = np.array(anatomy.actions(muscles, torques))
    own = sides * (np.count_nonzero(sides, axis=0) == 1)
    every = np.array(list(itertools.product([0.0, 1.0], repeat=len(muscles))))[1:]
    needs = np.vstack([own == 1, own == -1])
    return every[(every @ needs[needs.any(axis=1)].T > 0).all(axis=1)]


def compare_subsets(
    calibration: Calibration, trials: Sequence[Recording], progress: Progress[Any] = iter
) -> list[Row]:
    """The linear model on every subset, best first."""
    names = [source.name for source in calibration.electrodes.muscles]
    chosen = subsets(names, [source.name for source in calibration.torques])
    errors = [
        e
        for seen, unseen in progress(folds(trials)[1])
        for e in _subset_errors(calibration, chosen, seen, unseen)
    ]
    rows = [
        {
            "muscles": list(itertools.compress(names, subset)),
            "count": int(subset.sum()),
            "nrmse": float(error),
        }
        for subset, error in zip(chosen, np.mean(errors, axis=0), strict=True)
    ]
    return sorted(rows, key=lambda row: row["nrmse"])


def _subset_errors(
    calibration: Calibration, chosen: Array, seen: Sequence[Recording], unseen: Sequence[Recording]
) -> Iterator[Array]:
    """All from one Gram matrix, in which a muscle is left out by masking its row and column."""
    processing = calibration.electrodes.calibrate(seen)
    x, _, y = Problem(calibration.examples(processing, seen)).measured()
    grams = x.T @ x * chosen[:, :, None] * chosen[:, None, :]
    gains = np.linalg.pinv(grams, hermitian=True) @ (x.T @ y)
    for example in calibration.examples(processing, unseen):
        x, _, y = Problem([example]).measured()
        if not (len(y) and np.ptp(y, axis=0).all()):
            raise BadInput("a reference torque never changes in one fold; record for longer")
        squares = (gains * (x.T @ x @ gains - 2 * x.T @ y)).sum(axis=1) + (y * y).sum(axis=0)
        yield (np.sqrt(squares.clip(0) / len(y)) / np.ptp(y, axis=0)).mean(axis=1)


def muscle_gains(rows: Sequence[Row], names: Sequence[str]) -> dict[str, float]:
    """How much NRMSE falls on average when each muscle joins a subset, best first."""
    errors = {frozenset(row["muscles"]): row["nrmse"] for row in rows}
    gains = {
        name: [
            error - errors[subset | {name}]
            for subset, error in errors.items()
            if name not in subset
        ]
        for name in names
    }
    means = {name: float(np.mean(values)) for name, values in gains.items() if values}
    return dict(sorted(means.items(), key=lambda item: -item[1]))
