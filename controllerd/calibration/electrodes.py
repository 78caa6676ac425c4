"""The EMG side of a model: rest and MVC levels, ECG removal and drift."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from controllerd.calibration.recording import Recording
from controllerd.compiled import Array
from controllerd.dsp.chain import Chain
from controllerd.dsp.ecg import fit_taps
from controllerd.errors import BadInput
from controllerd.myoprocessors.model import Ecg, Muscle, Processing, Source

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
        unscaled = [Muscle(name=source.name, file=source.file) for source in self.muscles]
        if self.chain is None:
            return Processing(chain=None, muscles=unscaled)
        plain = self.chain.model_copy(update={"boost": False, "levels": "peak"})
        volts = Processing(chain=plain, muscles=unscaled, ecg=self._ecg())

        def levels(*recordings: Recording) -> Array:
            return np.vstack([settled(volts, recording) for recording in recordings])

        active = levels(*trials, self.mvc) if self.mvc else levels(*trials)
        rest = (
            levels(self.rest).mean(axis=0)
            if self.rest
            else np.percentile(active, QUIET_PERCENTILE, axis=0)
        )
        full = (
            _best_mean(levels(self.mvc), round(MEAN_MVC_S * self.mvc.rate_hz))
            if self.mvc and self.chain.levels == "mean"
            else active.max(axis=0)
        )
        muscles = []
        for muscle, low, high in zip(unscaled, rest, full, strict=True):
            if not high > low + 1e-6 * full.max():
                raise BadInput(f"{muscle.name!r} never rises above rest; leave that channel out")
            muscles.append(muscle.model_copy(update={"rest": float(low), "mvc": float(high)}))
        return Processing(chain=self.chain, muscles=muscles, ecg=volts.ecg)

    def _ecg(self) -> Ecg | None:
        if self.ecg is None or self.chain is None:
            return None
        if self.rest is None or len(self.rest.emg) < ECG_REST_S * self.rest.rate_hz:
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
