"""A return visit: keeps an earlier model's parameters, and finds each electrode's new gain."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy

from controllerd.calibration.electrodes import examples_of
from controllerd.calibration.predict import run
from controllerd.calibration.recording import Recording
from controllerd.compiled import Array
from controllerd.errors import BadInput
from controllerd.myoprocessors.base import Example
from controllerd.myoprocessors.model import Model, Processing

USUAL_CHANGE = 0.5
"""The spread of the logarithm of a gain, from day to day."""
MAX_CHANGE = 10.0
INDEPENDENT_S = 0.5
"""Errors this far apart count as separate evidence."""
ROUNDS = 3


def check_adaptable(earlier: Model, person: str | None, kind: str = "auto") -> None:
    if kind not in ("auto", earlier.kind):
        raise BadInput(f"--from is a {earlier.kind} model, not {kind}; ask for that kind, or auto")
    if person and earlier.person and person != earlier.person:
        raise BadInput(f"--from is the model of {earlier.person}, not of {person}; give their own")
    if earlier.chain and earlier.chain.levels == "live":
        raise BadInput("--from learns its levels at each start, so load it as it is")
    if earlier.hazards:
        raise BadInput(f"--from is unsafe ({earlier.hazards[0]}); calibrate afresh")


def adapted(
    earlier: Model, today: Processing, trials: Sequence[Recording], has_rest: bool
) -> Processing:
    """The levels with which `earlier` fits the trials best. `today` has the measured ones."""
    rest, mvc = np.transpose([(muscle.rest, muscle.mvc) for muscle in earlier.muscles])
    quietest = np.array([muscle.rest for muscle in today.muscles])

    def with_gains(logs: Array) -> Processing:
        gains = np.exp(logs)
        # A short trial may hold no rest at all.
        low = quietest if has_rest else np.minimum(quietest, gains * rest)
        muscles = [
            muscle.model_copy(update={"rest": float(start), "mvc": float(start + span)})
            for muscle, start, span in zip(today.muscles, low, gains * (mvc - rest), strict=True)
        ]
        return today.model_copy(update={"muscles": muscles, "drift": earlier.drift})

    logs = np.zeros(len(rest))
    for _ in range(ROUNDS):  # as rest levels and drift make an envelope not quite proportional
        logs = _better_gains(earlier, examples_of(with_gains(logs), trials), logs)
    return with_gains(logs)


def _better_gains(earlier: Model, examples: Sequence[Example], start: Array) -> Array:
    """The most likely logarithms of the gains. A muscle that hardly worked keeps its old one."""
    examples = [replace(e, angles=e.angles[:, : len(earlier.angles)]) for e in examples]
    reference = np.vstack([example.torques for example in examples])
    known = np.isfinite(reference).all(axis=1)

    def errors(logs: Array) -> Array:
        scale, count = np.exp(start - logs), reference.shape[1]
        estimates = [
            run(earlier.myoprocessor(e.rate_hz), e.envelopes * scale, e.angles, count)
            for e in examples
        ]
        return (np.vstack(estimates) - reference)[known]

    spread = errors(start).std(axis=0) + 1e-9 * np.ptp(reference[known], axis=0)
    noise = spread * np.sqrt(INDEPENDENT_S * examples[0].rate_hz)
    found = scipy.optimize.least_squares(
        lambda logs: np.r_[(errors(logs) / noise).ravel(), logs / USUAL_CHANGE],
        start,
        bounds=(-np.log(MAX_CHANGE), np.log(MAX_CHANGE)),
        ftol=1e-3,
        max_nfev=10,
    )
    return found.x
