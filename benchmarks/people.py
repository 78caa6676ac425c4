"""`auto` beside NLMap on real recordings of several people, and a return visit on the same.

`folds.json` says what to fit and what to score. A fold's error is the causal RMSE over its scored
trials together, after each one's first 0.5 s, over the range of their force.
"""

import json
import time
import warnings
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from statistics import geometric_mean, mean
from typing import Any

import numpy as np

import controllerd
from benchmarks.harness import DATA, report
from controllerd.calibration.fit import Calibration
from controllerd.calibration.predict import predict
from controllerd.calibration.recording import Recording, open_trial, recording_for
from controllerd.myoprocessors.model import Model

PEOPLE = DATA / "people"
SKIPPED_S, RETURN_S = 0.5, 30.0

Fold = dict[str, Any]


def fitted(kind: str, fold: Fold, **more: Any) -> Model:
    columns = {key: fold[key] for key in ("emg", "torque", "angle", "envelope") if key in fold}
    return controllerd.fit(kind, [PEOPLE / name for name in fold["fit"]], **columns, **more)


def published(fold: Fold) -> Model:
    """NLMap behind the published chain, which is told the mains frequency."""
    chain = {"mains_hz": fold.get("mains_hz", 50), "remove_offset": False}
    return fitted("nlmap", fold, chain=None if fold.get("envelope") else chain)


def read(model: Model, names: Sequence[str]) -> list[Recording]:
    return [recording_for(model, open_trial(PEOPLE / name), with_torque=True) for name in names]


def error(model: Model, trials: Sequence[Recording]) -> float:
    kept = [slice(round(SKIPPED_S * trial.rate_hz), None) for trial in trials]
    estimate = np.vstack([predict(model, t)[rows] for t, rows in zip(trials, kept, strict=True)])
    force = np.vstack([trial.torques[rows] for trial, rows in zip(trials, kept, strict=True)])
    return float(np.mean(np.sqrt(np.mean((estimate - force) ** 2, axis=0)) / np.ptp(force, axis=0)))


def returning(model: Model, fold: Fold, rng: np.random.Generator) -> tuple[float, float]:
    """With each gain changed by up to 2 times: the error as it is, and adapted on 30 s.

    A full calibration would find its own levels, so its error is the same as before the change.
    """
    gains = 2 ** rng.uniform(-1, 1, len(model.muscles))
    seen, unseen = (
        [replace(trial, emg=trial.emg * gains) for trial in read(model, fold[key])]
        for key in ("fit", "score")
    )
    short, left_s = [], RETURN_S
    for trial in (seen[n] for n in rng.permutation(len(seen))):
        if left_s > 2:
            short.append(trial.part(slice(round(left_s * trial.rate_hz))))
        left_s -= len(trial.time) / trial.rate_hz
    adapted = Calibration.of_a_return(model, None, None).fit(short)
    return error(model, unseen), error(adapted, unseen)


def measure(folds: Sequence[Fold], say: Callable[..., None] = lambda *_: None) -> None:
    tasks, rng, longest_s = defaultdict(list), np.random.default_rng(0), 0.0
    for fold in folds:
        began = time.process_time()
        ours = fitted("auto", fold)
        longest_s = max(longest_s, time.process_time() - began)
        errors = [error(model, read(model, fold["score"])) for model in (published(fold), ours)]
        tasks[fold["task"]].append([*errors, *returning(ours, fold, rng)])
        say(fold, ours, tasks[fold["task"]][-1])
    ratios, returns = [], []
    for task, rows in tasks.items():
        theirs, own, unadapted, adapted = map(mean, zip(*rows, strict=True))
        ratios.append(own / theirs)
        returns.append(adapted / own)
        worst = max(row[1] / row[0] for row in rows)
        print(
            f"     {task}: NLMap {theirs:.3f}, auto {own:.3f}: {own / theirs:.2f}×, worst fold "
            f"{worst:.2f}×; with new gains {unadapted / own:.2f}×, adapted {adapted / own:.2f}×"
        )
    overall = geometric_mean(ratios)
    report("auto over NLMap, geometric mean", f"{overall:.2f}×", "≤ 0.78×", overall <= 0.78)
    report("its worst task", f"{max(ratios):.2f}×", "≤ 1.05×", max(ratios) <= 1.05)
    report("adapted over full, worst task", f"{max(returns):.2f}×", "≤ 1.1×", max(returns) <= 1.1)
    print(f"     the longest fit took {longest_s:.1f} s of processor time")


def main() -> None:
    if not PEOPLE.is_dir():
        print("no recordings of people under CONTROLLERD_TEST_DATA")
        return
    with warnings.catch_warnings(action="ignore"):
        measure(json.loads((PEOPLE / "folds.json").read_text()))
