"""The EMG side of a model: rest and MVC levels, ECG removal and drift."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from controllerd.calibration.recording import Recording
from controllerd.calibration.screening import trusted, with_verdicts
from controllerd.compiled import Array
from controllerd.dsp.chain import Chain
from controllerd.dsp.ecg import fit_taps
from controllerd.errors import BadInput
from controllerd.myoprocessors.base import Example
from controllerd.myoprocessors.model import Ecg, Muscle, Processing, Source

FIT_RATE_HZ = 100
"""Envelopes hold nothing faster, so denser samples would only slow the fit."""
QUIET_PERCENTILE = 1
ECG_REST_S = 5
MEAN_MVC_S = 2


@dataclass(frozen=True)
class Electrodes:
    """With no `chain`, the EMG is normalised envelopes already."""

    chain: Chain | None
    muscles: Sequence[Source]
    rest: Recording | None = None
    mvc: Recording | None = None
    ecg: Source | None = None

    def calibrate(self, trials: Sequence[Recording]) -> Processing:
        """Levels from their own recordings, or else from the trials' extremes."""
        if self.chain is None:
            return self._unscaled()
        volts = self._unscaled()
        own, trials = self.screened(trials)

        def levels(*recordings: Recording) -> Array:
            """NaN where a channel is not trusted."""
            return np.vstack([trusted(settled(volts, each), each) for each in recordings])

        active = levels(*trials, own.mvc) if own.mvc else levels(*trials)
        if own.rest:
            rest = np.nanmean(levels(own.rest), axis=0)
        else:
            rest = np.nanpercentile(active, QUIET_PERCENTILE, axis=0)
        if own.mvc and self.chain.levels == "mean":
            full = _best_mean(np.nan_to_num(levels(own.mvc)), round(MEAN_MVC_S * own.mvc.rate_hz))
        else:
            full = np.nanmax(active, axis=0)
        muscles = []
        for muscle, low, high in zip(volts.muscles, rest, full, strict=True):
            if not high > low + 1e-6 * full.max():
                raise BadInput(f"{muscle.name!r} never rises above rest; leave that channel out")
            muscles.append(muscle.model_copy(update={"rest": float(low), "mvc": float(high)}))
        return Processing(chain=self.chain, muscles=muscles, ecg=volts.ecg)

    def screened(self, trials: Sequence[Recording]) -> tuple[Self, list[Recording]]:
        """These electrodes and the trials, with the loop's verdicts on every recording."""
        recordings = [each for each in (*trials, self.rest, self.mvc) if each]
        if all(each.judged for each in recordings):
            return self, list(trials)
        volts = self._unscaled()
        peaks = np.max([settled(volts, each).max(axis=0) for each in recordings], axis=0)
        rest, mvc = (each and with_verdicts(each, volts, peaks) for each in (self.rest, self.mvc))
        return replace(self, rest=rest, mvc=mvc), [with_verdicts(t, volts, peaks) for t in trials]

    def _unscaled(self) -> Processing:
        """Its envelopes are in the chain's own unit."""
        muscles = [Muscle(name=source.name, file=source.file) for source in self.muscles]
        plain = self.chain and self.chain.model_copy(update={"boost": False, "levels": "peak"})
        return Processing(chain=plain, muscles=muscles, ecg=self._ecg())

    def _ecg(self) -> Ecg | None:
        if self.ecg is None or self.chain is None:
            return None
        if self.rest is None or len(self.rest.emg) < ECG_REST_S * self.rest.rate_hz:
            if isinstance(self.ecg, Ecg):  # an earlier model's, which must do
                return self.ecg
            raise BadInput(f"removing the ECG needs --rest: 30 s, or {ECG_REST_S} s at the least")
        emg = np.nan_to_num(self.rest.emg)
        taps = fit_taps(self.chain, self.rest.rate_hz, emg[:, -1], emg[:, :-1])
        return Ecg(name=self.ecg.name, file=self.ecg.file, taps=taps.tolist())


def _best_mean(levels: Array, samples: int) -> Array:
    """Each muscle's highest mean over so many samples in a row."""
    sums, samples = np.cumsum(np.pad(levels, ((1, 0), (0, 0))), axis=0), min(samples, len(levels))
    return (sums[samples:] - sums[:-samples]).max(axis=0) / samples


def settled(processing: Processing, recording: Recording) -> Array:
    """The muscles' envelopes, without the chain's start-up."""
    try:
        envelope = processing.envelope(recording.rate_hz)
    except BadInput as error:
        raise BadInput(f"{error} (--set), or add --envelope if these are envelopes") from None
    skipped = round(envelope.settle_s * recording.rate_hz)
    if len(recording.emg) <= skipped:
        raise BadInput(
            f"{recording.name} ends within the {envelope.settle_s:g} s that the chain needs to "
            "settle; record for longer"
        )
    return envelope.run(recording.emg)[skipped:, : len(processing.muscles)]


def examples_of(processing: Processing, trials: Sequence[Recording]) -> list[Example]:
    examples = []
    for trial in trials:
        envelopes = settled(processing, trial)
        stride = max(1, int(trial.rate_hz // FIT_RATE_HZ))
        rows = slice(len(trial.emg) - len(envelopes), None, stride)
        thinned = (envelopes[::stride], trial.angles[rows], trial.torques[rows])
        envelopes, angles, torques = map(np.ascontiguousarray, thinned)
        examples.append(Example(envelopes, angles, torques, trial.rate_hz / stride))
    return examples
