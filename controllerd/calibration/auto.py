"""`auto`: chooses the EMG chain and the kind of model, by how they do on conditions left out."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from controllerd import plugins
from controllerd.calibration.fit import Calibration
from controllerd.calibration.predict import run
from controllerd.calibration.recording import Recording
from controllerd.calibration.response import response_ms
from controllerd.calibration.validation import folds
from controllerd.compiled import Array
from controllerd.dsp.chain import Chain
from controllerd.errors import BadInput, Failure
from controllerd.myoprocessors.base import Example
from controllerd.myoprocessors.model import Model
from controllerd.myoprocessors.multiscale import Multiscale, quick_error
from controllerd.settings import validated

AUTO = "auto"
USUAL = "multiscale"
CLEARLY_BETTER = 0.7
"""Another kind must cut the usual one's error to this share in both folds. A short
calibration is a noisy judge, and over many people the usual kind wins."""
QUICK = {"band_pass_order": 2, "low_pass_hz": 5.0, "low_pass_order": 2}
WHITENING_HZ = (0.0, 100.0, 200.0)
"""A high-pass flattens the EMG's spectrum, which steadies its amplitude unless noise takes over."""
LONGEST_LAGS_MS = (2000.0, 400.0, 200.0, 100.0, 0.0)
OF_THE_AMPLIFIER = {"mains_hz", "notch_width_hz", "band_pass_hz", "remove_offset"}


def best_model(
    calibration: Calibration, trials: Sequence[Recording], given: Mapping[str, Any] | None = None
) -> Model:
    """`given` has the chain's keys that the user set. Unsafe and slow models are passed over."""
    kinds = candidates(calibration.options)
    chains = _chains(calibration.electrodes.chain, given or {}, trials)
    calibration, trials = calibration.with_chain(chains[0]).cleaned(trials)
    if len(chains) > 1:
        calibration = min(map(calibration.with_chain, chains), key=lambda c: _judged(c, trials))
    asked_options = bool(calibration.options)
    if calibration.max_delay_ms and "longest_lag_ms" not in calibration.options:
        calibration = _with_lags_in_time(calibration, trials)

    errors, refusals = _errors(calibration, kinds, trials)
    # A kind that does not suit the data is no news, unless the user gave options for one.
    if asked_options or not errors:
        report_refusals(refusals, bool(errors))
    tried = {
        kind: float(errors[kind].mean()) for kind in sorted(errors, key=lambda k: errors[k].mean())
    }
    to_beat = CLEARLY_BETTER * errors.get(USUAL, np.inf)
    ranking = sorted(tried, key=lambda kind: (not (errors[kind] < to_beat).all(), kind != USUAL))
    models = []
    for kind in ranking:
        models.append(for_kind(calibration, kind).run(trials))
        if not (models[-1].hazards or _is_late(models[-1], calibration)):
            break
    model = min(models, key=lambda each: (bool(each.hazards), _is_late(each, calibration)))
    return model.model_copy(update={"scores": model.scores | {"candidates": tried}})


def candidates(options: Mapping[str, Any]) -> list[str]:
    """The installed kinds. Each of the `options` must belong to one of them."""
    kinds = plugins.names("myoprocessor")
    known = {
        key for kind in kinds for key in plugins.load("myoprocessor", kind).Options.model_fields
    }
    if unknown := options.keys() - known:
        raise BadInput(f"no kind of model has the option {unknown.pop()!r}; drop it")
    return kinds


def for_kind(calibration: Calibration, kind: str) -> Calibration:
    """With only those options that are the kind's own."""
    own = plugins.load("myoprocessor", kind).Options.model_fields
    options = {key: value for key, value in calibration.options.items() if key in own}
    return replace(calibration, kind=kind, options=options)


def report_refusals(refusals: Mapping[str, Failure], any_fitted: bool) -> None:
    if not any_fitted:
        raise BadInput(f"nothing can be cross-validated; in one fold, {refusals['linear']}")
    for kind, refusal in refusals.items():
        warnings.warn(f"{kind} is left out: {refusal}", stacklevel=2)


def _is_late(model: Model, calibration: Calibration) -> bool:
    return bool(model.scores.get("response_ms", 0) > (calibration.max_delay_ms or np.inf))


def _chains(
    chain: Chain | None, given: Mapping[str, Any], trials: Sequence[Recording]
) -> list[Chain | None]:
    if chain is None or "preset" in given:
        return [chain]
    kept = chain.model_dump(include=OF_THE_AMPLIFIER)
    rate_hz = min(trial.rate_hz for trial in trials)
    kept["band_pass_hz"] = kept["band_pass_hz"] or Chain().band_at(rate_hz)
    cutoffs = [hertz for hertz in WHITENING_HZ if hertz < kept["band_pass_hz"][1] / 2]
    choices = [kept | QUICK | {"high_pass_hz": hertz} | dict(given) for hertz in cutoffs]
    return [
        validated(Chain, choice) for choice in choices[: 1 if "high_pass_hz" in given else None]
    ]


def _judged(calibration: Calibration, trials: Sequence[Recording]) -> float:
    usual = for_kind(calibration, USUAL)
    examples = usual.examples(usual.electrodes.calibrate(trials), trials)
    usual.check(examples)
    return quick_error(usual.problem(examples, Multiscale))


def _with_lags_in_time(calibration: Calibration, trials: Sequence[Recording]) -> Calibration:
    """With the longest lags that keep the usual kind within the delay that is allowed."""
    usual = for_kind(calibration, USUAL)
    examples = usual.processed(trials, usual.prefers_drift(Multiscale))[1]
    for longest_ms in LONGEST_LAGS_MS:
        options = {"longest_lag_ms": longest_ms}
        problem = replace(usual, options=options).problem(examples, Multiscale)
        with suppress(BadInput):  # too many terms, which fewer lags may mend
            made = partial(Multiscale, Multiscale.fit(problem), problem.shape)
            if response_ms(usual.electrodes.chain, made, problem) <= (usual.max_delay_ms or 0):
                break
    return replace(calibration, options={**calibration.options, **options})


def _errors(
    calibration: Calibration, kinds: Sequence[str], trials: Sequence[Recording]
) -> tuple[dict[str, Array], dict[str, Failure]]:
    """Each kind's NRMSE in each fold, or why it has none. They share one run of the chain."""

    @cache
    def halves(prefers_drift: bool) -> list[list[Example]]:
        processing = calibration.processed(trials, prefers_drift)[0]
        return [calibration.examples(processing, half) for half in folds(trials)[1][0]]

    errors, refusals = {}, {}
    for name in kinds:
        kind = plugins.load("myoprocessor", name)
        if kind.uses_angles == "always" and not calibration.angles:
            continue
        try:
            one, other = halves(calibration.prefers_drift(kind))
            own = for_kind(calibration, name)
            errors[name] = np.array([_error(own, one, other), _error(own, other, one)])
        except Failure as error:
            refusals[name] = error
    return errors, refusals


def _error(calibration: Calibration, seen: list[Example], unseen: list[Example]) -> float:
    kind = plugins.load("myoprocessor", calibration.kind)
    calibration.check(seen)
    problem, test = (calibration.problem(examples, kind) for examples in (seen, unseen))
    settings = kind.fit(problem)
    shape = problem.shape
    estimate = np.vstack(
        [
            run(kind(settings, shape, e.rate_hz), e.envelopes, e.angles, shape.torques)
            for e in test.examples
        ]
    )
    reference = np.vstack([example.torques for example in unseen])
    span = np.ptp(np.vstack([problem.measured()[2], test.measured()[2]]), axis=0)
    return float(np.mean(np.sqrt(np.nanmean((estimate - reference) ** 2, axis=0)) / span))
