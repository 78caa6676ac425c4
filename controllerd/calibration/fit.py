"""From recordings to a cross-validated, checked model."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from controllerd import plugins
from controllerd.analysis.scores import mean_scores
from controllerd.calibration.electrodes import Electrodes, settled
from controllerd.calibration.predict import evaluate, run
from controllerd.calibration.recording import Recording
from controllerd.calibration.sanity import examine
from controllerd.calibration.screening import bad_emg
from controllerd.compiled import Array
from controllerd.dsp.levels import Drift
from controllerd.errors import BadInput
from controllerd.mechanics.reference_torque import Arm
from controllerd.myoprocessors.base import Example, Problem, Shape
from controllerd.myoprocessors.dynamic import Dynamic
from controllerd.myoprocessors.model import LEVELS, Model, Processing, Reference, Source
from controllerd.settings import validated

FIT_RATE_HZ = 100
"""Envelopes hold nothing faster, so denser samples would only slow the fit."""
MIN_SAMPLES_PER_MUSCLE = 10
DRIFT_MAY_COST = 1.1

Fold = tuple[Sequence[Recording], Sequence[Recording]]


def folds(trials: Sequence[Recording]) -> tuple[str, list[Fold]]:
    """The method's name, and for each fold what to fit on and what to score."""
    if len(trials) > 1:
        method, one, other = "2-fold over whole trials", trials[::2], trials[1::2]
    else:
        middle = len(trials[0].time) // 2
        method = "2-fold over the halves of one trial"
        one, other = [trials[0].part(slice(middle))], [trials[0].part(slice(middle, None))]
    return method, [(one, other), (other, one)]


@dataclass(frozen=True)
class Calibration:
    """What to fit. Recordings carry all of `angles`, whether the kind uses them or not."""

    kind: str
    electrodes: Electrodes
    torques: Sequence[Source]
    angles: Sequence[Source] = ()
    options: Mapping[str, Any] = field(default_factory=dict)
    names: Mapping[str, Sequence[str]] = field(default_factory=dict)
    arm: Arm = field(default_factory=Arm)
    reference: Reference | None = None
    drift: bool | None = None
    """By default as the kind prefers, unless the trials fit clearly worse with it."""

    def run(self, trials: Sequence[Recording]) -> Model:
        """Fit on all the trials, and attach scores from fits that did not see what they score."""
        screened, trials = self._screened(trials)
        model = screened.fit(trials)
        try:
            return model.model_copy(update={"scores": screened.cross_validate(trials)})
        except BadInput as error:
            warnings.warn(f"the model is not cross-validated; in one fold, {error}", stacklevel=2)
            return model

    def fit(self, trials: Sequence[Recording]) -> Model:
        kind = plugins.load("myoprocessor", self.kind)
        options = validated(kind.Options, dict(self.options), f"the options of {self.kind}")
        if kind.uses_angles == "always" and not self.angles:
            raise BadInput(f"a {self.kind} model needs joint angles; add --angle COLS")
        electrodes, trials = self.electrodes.screened(trials)
        processing = electrodes.calibrate(trials)
        examples = self.examples(processing, trials)
        self._check(examples)
        if self.drift or (self.drift is None and kind.tracks_drift):
            tracking = processing.model_copy(update={"drift": Drift()})
            tracked = self.examples(tracking, trials)
            # It harms where a muscle never relaxes.
            if self.drift or _misfit(tracked) <= DRIFT_MAY_COST * _misfit(examples):
                processing, examples = tracking, tracked
        angles = [] if kind.uses_angles == "never" else list(self.angles)
        problem = Problem(
            [replace(example, angles=example.angles[:, : len(angles)]) for example in examples],
            processing.muscle_names,
            [source.name for source in angles],
            [source.name for source in self.torques],
            options,
            self.names,
            self.arm.height_m,
            self.arm.mass_kg,
            self._angle_error(),
        )
        fitted = {"kind": self.kind, "parameters": kind.fit(problem).model_dump()}
        channels = {"angles": angles, "torques": list(self.torques), "reference": self.reference}
        model = validated(Model, dict(processing) | fitted | channels)
        findings = examine(model, problem, trials)
        findings += bad_emg(model, [*trials, electrodes.rest, electrodes.mvc], findings)
        return model.model_copy(update={"findings": findings})

    def levels(self) -> Model:
        """A model with only rest and MVC levels."""
        electrodes, _ = self.electrodes.screened([])
        processing = electrodes.calibrate([])
        findings = bad_emg(processing, [electrodes.rest, electrodes.mvc], [])
        rest = {"kind": LEVELS, "torques": [], "parameters": {}, "findings": findings}
        return validated(Model, dict(processing) | rest)

    def cross_validate(self, trials: Sequence[Recording]) -> dict[str, Any]:
        screened, trials = self._screened(trials)
        method, splits = folds(trials)
        fitted = [(screened.fit(seen), unseen) for seen, unseen in splits]
        with warnings.catch_warnings(action="ignore"):  # of a fold's narrower range
            scores = [
                evaluate(model, replace(trial, angles=trial.angles[:, : len(model.angles)]))
                for model, unseen in fitted
                for trial in unseen
            ]
        return {"method": method, "torques": mean_scores(scores)}

    @staticmethod
    def examples(processing: Processing, trials: Sequence[Recording]) -> list[Example]:
        examples = []
        for trial in trials:
            envelopes = settled(processing, trial)
            stride = max(1, int(trial.rate_hz // FIT_RATE_HZ))
            rows = slice(len(trial.emg) - len(envelopes), None, stride)
            thinned = (envelopes[::stride], trial.angles[rows], trial.torques[rows])
            envelopes, angles, torques = map(np.ascontiguousarray, thinned)
            examples.append(Example(envelopes, angles, torques, trial.rate_hz / stride))
        return examples

    def _screened(self, trials: Sequence[Recording]) -> tuple[Self, list[Recording]]:
        """Once for all the folds."""
        electrodes, trials = self.electrodes.screened(trials)
        return replace(self, electrodes=electrodes), trials

    def _angle_error(self) -> Callable[[Example, Array], Array] | None:
        if not (self.reference and self.reference.fit_angle):
            return None

        def error(example: Example, torque: Array) -> Array:
            predicted = self.arm.predicted_elbow(torque, example.angles, example.rate_hz)
            return (predicted - example.angles)[:, 0]

        return error

    def _check(self, examples: list[Example]) -> None:
        envelopes, _, torques = Problem(examples).measured()
        muscles = self.electrodes.muscles
        if len(torques) < (needed := MIN_SAMPLES_PER_MUSCLE * len(muscles)):
            raise BadInput(
                f"there are {len(torques)} usable samples, and {len(muscles)} muscles need "
                f"{needed} at least; record for longer"
            )
        for sources, values in ((muscles, envelopes), (self.torques, torques)):
            for source, spread in zip(sources, np.ptp(values, axis=0), strict=True):
                if spread == 0:
                    raise BadInput(f"{source.name!r} never changes; leave that channel out")


def _misfit(examples: list[Example]) -> float:
    """Of the `dynamic` model, which is quick enough to judge for any kind."""
    measured = Problem(examples).measured()
    shape, parameters = Shape(*(part.shape[1] for part in measured)), Dynamic.fit(Problem(examples))
    residuals = [
        run(Dynamic(parameters, shape, e.rate_hz), e.envelopes, e.angles, shape.torques) - e.torques
        for e in examples
    ]
    return float(np.mean(np.nanstd(np.vstack(residuals), axis=0) / measured[2].std(axis=0)))
