"""Raw EMG to normalised envelopes, one row at a time."""

import math

import numpy as np

from controllerd.compiled import Array, Records, kernel, records
from controllerd.dsp import features
from controllerd.dsp.chain import Chain
from controllerd.dsp.ecg import tap_matrix
from controllerd.dsp.filters import run_sections
from controllerd.dsp.levels import Drift, normalise


class Envelope:
    """A running chain, scaled so that `rest` is 0 and `mvc` is 1.

    With no chain, the samples are envelopes already. With `ecg_taps`, the last channel is the ECG.
    """

    def __init__(
        self,
        chain: Chain | None,
        rate_hz: float,
        rest: Array,
        mvc: Array,
        drift: Drift | None = None,
        ecg_taps: Array | None = None,
    ) -> None:
        before, after = chain.design(rate_hz) if chain else (np.empty((0, 6)), np.empty((0, 6)))
        sos, count = np.vstack([before, after]), len(rest)
        weights, *flags = recipe = features.recipe(chain, rate_hz)
        live = chain is not None and chain.levels == "live"
        self.settle_s = chain.settle_s if chain else 0.0
        following = drift or Drift()
        how = records(
            1,
            rate_hz=rate_hz,
            count=0,
            raw=chain is not None,
            detect_after=len(before),
            **dict(zip(recipe._fields[1:], flags, strict=True)),
            spectrum_every=max(1, weights.shape[1] // features.SPECTRA_A_WINDOW),
            boost=chain is not None and chain.boost,
            live_from=chain.live_ignore_s if chain else 0.0,
            live_until=self.settle_s * live,
            settle_s=self.settle_s,
            max_drift=drift.max_mvc if drift else 0.0,
            gate=following.gate_mvc,
            **following.model_dump(include={"learn_s", "rise_s", "fall_s"}),
        )
        channels = records(
            count,
            rest=rest,
            span=mvc - rest,
            **dict.fromkeys(("last", "filtered", "moment", "floor"), 0.0),
            **dict.fromkeys(("lowest", "quietest"), np.inf),
            highest=-np.inf,
        )
        heart = np.empty((0, 0)) if ecg_taps is None else ecg_taps @ tap_matrix(rate_hz)[::-1].T
        self.arguments = (
            how,
            channels,
            sos,
            np.zeros((count, len(sos), 2)),
            weights,
            np.zeros((count, 2 * weights.shape[1])),
            np.ascontiguousarray(heart),
            np.zeros(2 * heart.shape[1]),
        )

    def run(self, samples: Array) -> Array:
        """Envelopes for (samples, channels), carrying on from the last call."""
        rows = np.array(samples, np.float64, order="C")
        envelop(rows, *self.arguments)
        return rows


@kernel
def envelop(
    rows: Array,
    settings: Records,
    channels: Records,
    sos: Array,
    state: Array,
    weights: Array,
    windows: Array,
    heart: Array,
    ecg: Array,
) -> None:
    """In place."""
    how = settings[0]
    for n in range(len(rows)):
        for c in range(len(channels)):
            x = rows[n, c]
            if math.isfinite(x) and abs(x) < 1e50:  # all else would poison the filters for good
                channels[c].last = x
        beat = features.remember(ecg, int(how.count), channels[-1].last) if len(heart) else 0
        for c in range(len(channels)):
            x = channels[c].last
            if c < len(heart):
                x -= features.dot(heart[c], ecg, beat)
            if how.raw:
                x = run_sections(sos, state[c], 0, int(how.detect_after), x)
                x = features.detect(how, weights, windows[c], channels[c], c, x)
                x = run_sections(sos, state[c], int(how.detect_after), len(sos), x)
            rows[n, c] = normalise(how, channels[c], x)
        how.count += 1
