"""From recordings to a cross-validated, checked model."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from controllerd import plugins
from controllerd.calibration import response, zeroing
from controllerd.calibration.adapt import adapted
from controllerd.calibration.electrodes import Electrodes, examples_of
from controllerd.calibration.predict import run
from controllerd.calibration.recording import Recording
from controllerd.calibration.sanity import examine
from controllerd.calibration.screening import bad_emg
from controllerd.calibration.validation import folds, held_out, stretches
from controllerd.calibration.verdict import USABLE_R2, useless
from controllerd.compiled import Array
from controllerd.dsp.chain import Chain
from controllerd.dsp.levels import Drift
from controllerd.errors import BadInput
from controllerd.mechanics.reference_torque import Arm
from controllerd.myoprocessors.base import Example, Myoprocessor, Problem
from controllerd.myoprocessors.dynamic import Dynamic
from controllerd.myoprocessors.model import LEVELS, Finding, Model, Processing, Reference, Source
from controllerd.settings import validated

MIN_SAMPLES_PER_MUSCLE = 10
DRIFT_MAY_COST = 1.1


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
    max_delay_ms: float | None = None
    earlier: Model | None = None
    """If set, its parameters are kept, and only the electrodes' levels are fitted."""
    offsets_nm: Sequence[float] | None = None
    """What was taken off each torque. None until the trials have been looked at."""

    examples = staticmethod(examples_of)

    @classmethod
    def of_a_return(cls, earlier: Model, rest: Recording | None, mvc: Recording | None) -> Self:
        """Its recordings have the earlier model's channels, in their order."""
        chain = earlier.chain and earlier.chain.model_copy(update={"remove_offset": True})
        electrodes = Electrodes(chain, earlier.muscles, rest, mvc, earlier.ecg)
        own = cls(earlier.kind, electrodes, earlier.torques, earlier.angles, earlier=earlier)
        if reference := earlier.reference:
            return replace(own, arm=reference.arm, reference=reference)
        return own

    def run(self, trials: Sequence[Recording]) -> Model:
        """Fit on all the trials, and attach scores from fits that did not see what they score."""
        own, trials = self.cleaned(trials)
        model, problem = own._fit(trials)
        scores: dict[str, Any] = {}
        findings = [*own._offset_findings(), *model.findings]
        try:
            scores, doubts = own._validate(trials)
        except BadInput as error:
            warnings.warn(f"the model is not cross-validated; in one fold, {error}", stacklevel=2)
        else:
            scores["response_ms"] = response.response_ms(model.chain, model.myoprocessor, problem)
            findings += [*doubts, *response.slow(scores["response_ms"], self.max_delay_ms)]
        return model.model_copy(update={"scores": scores, "findings": findings})

    def fit(self, trials: Sequence[Recording]) -> Model:
        own, trials = self.cleaned(trials)
        return own._fit(trials)[0]

    def levels(self) -> Model:
        """A model with only rest and MVC levels."""
        electrodes, _ = self.electrodes.screened([])
        processing = electrodes.calibrate([])
        findings = bad_emg(processing, [electrodes.rest, electrodes.mvc], [])
        rest = {"kind": LEVELS, "torques": [], "parameters": {}, "findings": findings}
        return validated(Model, dict(processing) | rest)

    def cross_validate(self, trials: Sequence[Recording]) -> dict[str, Any]:
        own, trials = self.cleaned(trials)
        return held_out(own.fit, *folds(trials))

    def cleaned(self, trials: Sequence[Recording]) -> tuple[Self, list[Recording]]:
        """With bad EMG marked, and the torques zeroed: once, for all the folds."""
        electrodes, trials = self.electrodes.screened(trials)
        own = replace(self, electrodes=electrodes)
        if self.offsets_nm is not None or self.reference:
            return own, trials
        processing = electrodes.calibrate(trials)
        found = zeroing.offsets(processing, self.examples(processing, trials))
        zeroed = [replace(t, torques=t.torques - found) for t in trials] if found.any() else trials
        return replace(own, offsets_nm=found.tolist()), zeroed

    def with_chain(self, chain: Chain | None) -> Self:
        return replace(self, electrodes=replace(self.electrodes, chain=chain))

    def prefers_drift(self, kind: type[Myoprocessor]) -> bool:
        if kind.tracks_drift == "of envelopes" and self.electrodes.chain:
            return False
        return bool(kind.tracks_drift) and not self.earlier

    def processed(
        self, trials: Sequence[Recording], prefers_drift: bool
    ) -> tuple[Processing, list[Example]]:
        processing = self.electrodes.calibrate(trials)
        examples = self.examples(processing, trials)
        self.check(examples)
        if self.drift or (self.drift is None and prefers_drift):
            tracking = processing.model_copy(update={"drift": Drift()})
            tracked = self.examples(tracking, trials)
            # It harms where a muscle never relaxes.
            if self.drift or _misfit(tracked) <= DRIFT_MAY_COST * _misfit(examples):
                return tracking, tracked
        return processing, examples

    def problem(self, examples: Sequence[Example], kind: type[Myoprocessor]) -> Problem:
        angles = [] if kind.uses_angles == "never" else list(self.angles)
        return Problem(
            [replace(example, angles=example.angles[:, : len(angles)]) for example in examples],
            [source.name for source in self.electrodes.muscles],
            [source.name for source in angles],
            [source.name for source in self.torques],
            validated(kind.Options, dict(self.options), f"the options of {self.kind}"),
            self.names,
            self.arm.height_m,
            self.arm.mass_kg,
            self._angle_error(),
        )

    def check(self, examples: list[Example]) -> None:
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

    def _fit(self, trials: Sequence[Recording]) -> tuple[Model, Problem]:
        kind, electrodes = plugins.load("myoprocessor", self.kind), self.electrodes
        if kind.uses_angles == "always" and not self.angles:
            raise BadInput(f"a {self.kind} model needs joint angles; add --angle COLS")
        processing, examples = self.processed(trials, self.prefers_drift(kind))
        if self.earlier:
            has_rest = electrodes.rest is not None
            processing = adapted(self.earlier, processing, trials, has_rest)
            examples = self.examples(processing, trials)
        problem = self.problem(examples, kind)
        parameters = self.earlier.parameters if self.earlier else kind.fit(problem).model_dump()
        fitted = {
            "kind": self.kind,
            "parameters": parameters,
            "angles": list(self.angles[: len(problem.angles)]),
            "torques": list(self.torques),
            "reference": self.reference,
            "offsets_nm": list(self.offsets_nm) if self.offsets_nm and any(self.offsets_nm) else [],
        }
        model = validated(Model, dict(processing) | fitted)
        findings = examine(model, problem, trials)
        findings += bad_emg(model, [*trials, electrodes.rest, electrodes.mvc], findings)
        return model.model_copy(update={"findings": findings}), problem

    def _validate(self, trials: Sequence[Recording]) -> tuple[dict[str, Any], list[Finding]]:
        scores = held_out(self.fit, *folds(trials))
        # A trial of flexion says nothing of extension, though a fit to both may be sound.
        if min(scores["r2"].values()) < USABLE_R2:
            with suppress(BadInput):
                milder = held_out(self.fit, *stretches(trials))
                if min(milder["r2"].values()) >= USABLE_R2:
                    detail = "it holds only for the efforts that it saw; record each of them twice"
                    return milder, [Finding(check="unlike_trials", detail=detail)]
        return scores, list(useless(scores))

    def _offset_findings(self) -> Iterator[Finding]:
        for source, offset in zip(self.torques, self.offsets_nm or (), strict=False):
            if offset:
                yield Finding(
                    check="offset",
                    detail=f"{source.name} reads {offset:.3g} while the muscles rest, so that is "
                    "taken as its zero; if they never truly relaxed, give --rest",
                )

    def _angle_error(self) -> Callable[[Example, Array], Array] | None:
        if not (self.reference and self.reference.fit_angle):
            return None

        def error(example: Example, torque: Array) -> Array:
            predicted = self.arm.predicted_elbow(torque, example.angles, example.rate_hz)
            return (predicted - example.angles)[:, 0]

        return error


def _misfit(examples: list[Example]) -> float:
    """Of the `dynamic` model, which is quick enough to judge for any kind."""
    problem = Problem(examples)
    measured, shape, parameters = problem.measured(), problem.shape, Dynamic.fit(problem)
    residuals = [
        run(Dynamic(parameters, shape, e.rate_hz), e.envelopes, e.angles, shape.torques) - e.torques
        for e in examples
    ]
    return float(np.mean(np.nanstd(np.vstack(residuals), axis=0) / measured[2].std(axis=0)))
