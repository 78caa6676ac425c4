"""From recordings to a cross-validated model."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from controllerd import plugins
from controllerd.analysis.scores import mean_scores
from controllerd.calibration.predict import evaluate
from controllerd.calibration.recording import Recording
from controllerd.compiled import Array
from controllerd.dsp.envelope import SETTLE_S, Chain
from controllerd.errors import BadInput
from controllerd.myoprocessors.base import Example
from controllerd.myoprocessors.model import Model, Muscle, Source, envelope_of
from controllerd.settings import validated

FIT_RATE_HZ = 100
"""Envelopes hold nothing faster, so denser samples would only slow the fit."""
MIN_SAMPLES_PER_MUSCLE = 10
QUIET_PERCENTILE = 1


@dataclass(frozen=True)
class Calibration:
    """What to fit. With no `chain`, the EMG is normalised envelopes already."""

    kind: str
    chain: Chain | None
    muscles: Sequence[Source]
    torques: Sequence[Source]
    angles: Sequence[Source] = ()
    rest: Recording | None = None
    mvc: Recording | None = None

    def run(self, trials: Sequence[Recording]) -> Model:
        """Fit on all the trials, and attach scores from fits that did not see what they score."""
        return self.fit(trials).model_copy(update={"scores": self._cross_validate(trials)})

    def fit(self, trials: Sequence[Recording]) -> Model:
        muscles = self._levels(trials)
        examples = [self._example(trial, muscles) for trial in trials]
        self._check(examples)
        parameters = plugins.load("myoprocessor", self.kind).fit(examples)
        fields = {"kind": self.kind, "chain": self.chain, "parameters": parameters.model_dump()}
        channels = {"muscles": muscles, "angles": list(self.angles), "torques": list(self.torques)}
        return validated(Model, fields | channels)

    def _cross_validate(self, trials: Sequence[Recording]) -> dict[str, Any]:
        if len(trials) > 1:
            method, one, other = "2-fold over whole trials", trials[::2], trials[1::2]
        else:
            middle = len(trials[0].time) // 2
            method = "2-fold over the halves of one trial"
            one, other = [trials[0].part(slice(middle))], [trials[0].part(slice(middle, None))]
        try:
            folds = [(self.fit(one), other), (self.fit(other), one)]
            scores = [evaluate(model, trial) for model, unseen in folds for trial in unseen]
        except BadInput as error:
            warnings.warn(f"the model is not cross-validated; in one fold, {error}", stacklevel=2)
            return {}
        return {"method": method, "torques": mean_scores(scores)}

    def _levels(self, trials: Sequence[Recording]) -> list[Muscle]:
        """Rest and MVC from their own recordings, or else from the trials' extremes."""
        unscaled = [Muscle(name=source.name, file=source.file) for source in self.muscles]
        if self.chain is None:
            return unscaled

        def volts(recordings: Sequence[Recording]) -> Array:
            return np.vstack([self._settled(recording, unscaled) for recording in recordings])

        active = volts([*trials, self.mvc] if self.mvc else trials)
        if self.rest:
            rest = volts([self.rest]).mean(axis=0)
        else:
            rest = np.percentile(active, QUIET_PERCENTILE, axis=0)
        muscles = []
        for muscle, low, high in zip(unscaled, rest, active.max(axis=0), strict=True):
            if not high > low + 1e-9:
                raise BadInput(f"{muscle.name!r} never rises above rest; leave that channel out")
            muscles.append(muscle.model_copy(update={"rest": float(low), "mvc": float(high)}))
        return muscles

    def _settled(self, recording: Recording, muscles: list[Muscle]) -> Array:
        """Envelopes without the filters' start-up."""
        skipped = round(SETTLE_S * recording.rate_hz) if self.chain else 0
        if len(recording.emg) <= skipped:
            raise BadInput(f"{recording.name} is over before the filters settle; record for longer")
        try:
            envelope = envelope_of(self.chain, muscles, recording.rate_hz)
        except BadInput as error:
            raise BadInput(f"{error} (--set), or add --envelope if these are envelopes") from None
        return envelope.run(recording.emg)[skipped:]

    def _example(self, trial: Recording, muscles: list[Muscle]) -> Example:
        envelopes = self._settled(trial, muscles)
        stride = max(1, int(trial.rate_hz // FIT_RATE_HZ))
        rows = slice(len(trial.emg) - len(envelopes), None, stride)
        arrays = (envelopes[::stride], trial.angles[rows], trial.torques[rows])
        envelopes, angles, torques = (np.ascontiguousarray(array) for array in arrays)
        return Example(envelopes, angles, torques, trial.rate_hz / stride)

    def _check(self, examples: list[Example]) -> None:
        torques = np.vstack([example.torques for example in examples])
        known = np.isfinite(torques).all(axis=1)
        needed = MIN_SAMPLES_PER_MUSCLE * len(self.muscles)
        if known.sum() < needed:
            raise BadInput(
                f"there are {known.sum()} usable samples, and {len(self.muscles)} muscles need "
                f"{needed} at least; record for longer"
            )
        envelopes = np.vstack([example.envelopes for example in examples])
        for sources, values in ((self.muscles, envelopes), (self.torques, torques)):
            for source, spread in zip(sources, np.ptp(values[known], axis=0), strict=True):
                if spread == 0:
                    raise BadInput(f"{source.name!r} never changes; leave that channel out")
