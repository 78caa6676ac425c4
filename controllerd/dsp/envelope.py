"""Raw EMG to normalised envelopes, one row at a time."""

import math
from typing import Any, Self

import numpy as np

from controllerd.compiled import Array, Records, kernel, records
from controllerd.dsp import features
from controllerd.dsp.blanking import BEGINS, CLEAN, CONFIRMED, SUSPECT, blanking_fields, screen
from controllerd.dsp.chain import Chain
from controllerd.dsp.ecg import tap_matrix
from controllerd.dsp.filters import run_sections, settle, settled_state
from controllerd.dsp.hum import hum_fields, listen
from controllerd.dsp.levels import Drift, normalise

UNCALIBRATED_MVC_V = 1e-3
GUARDS = 8
"""The place of `Envelope.guards` in its `arguments`."""


class Envelope:
    """A running chain, scaled so that `rest` is 0 and `mvc` is 1.

    With no chain, the samples are envelopes already. With `ecg_taps`, the last channel is the ECG.

    While samples are suspect, a spare copy of the filters runs on their patch. If they prove to be
    an artefact, the spare takes over. So clean EMG is neither changed nor delayed.
    """

    replay_state = (
        *("how", "channels", "sections", "state", "weights", "windows", "heart", "ecg"),
        *("guards", "patches", "spare_state", "spare_windows", "settled"),
    )
    """With the filters' coefficients, whose last digits depend on SciPy's version."""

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
        self.how = records(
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
        self.channels = records(
            count,
            rest=rest,
            span=mvc - rest,
            **dict.fromkeys(("last", "filtered", "moment", "floor"), 0.0),
            **dict.fromkeys(("lowest", "quietest"), np.inf),
            highest=-np.inf,
        )
        heart = np.empty((0, 0)) if ecg_taps is None else ecg_taps @ tap_matrix(rate_hz)[::-1].T
        blanking = blanking_fields(rate_hz)
        is_muscle = np.arange(count) < (count if ecg_taps is None else len(ecg_taps))
        self.guards = records(
            count,
            screened=is_muscle & (chain is not None),
            filtered=0.0,  # these two are the spare detector's
            moment=0.0,
            **blanking,
            **hum_fields(chain or Chain(), rate_hz),
        )
        self.sections, self.weights = sos, weights
        self.state = np.zeros((count, len(sos), 2))
        self.windows = np.zeros((count, 2 * weights.shape[1]))
        self.heart, self.ecg = np.ascontiguousarray(heart), np.zeros(2 * heart.shape[1])
        self.patches = np.zeros((count, int(blanking["patch"])))
        self.spare_state, self.spare_windows = self.state.copy(), self.windows.copy()
        self.settled = settled_state(before if chain and chain.remove_offset else before[:0])
        self.arguments = (
            *(self.how, self.channels, self.sections, self.state, self.weights, self.windows),
            *(self.heart, self.ecg, self.guards, self.patches),
            *(self.spare_state, self.spare_windows, self.settled),
        )

    @classmethod
    def uncalibrated(cls, chain: Chain | None, rate_hz: float, count: int) -> Self:
        """With typical levels, for a person who has no model yet."""
        if chain and chain.band_pass_hz == Chain().band_pass_hz:
            chain = chain.model_copy(update={"band_pass_hz": chain.band_at(rate_hz)})
        mvc = np.full(count, UNCALIBRATED_MVC_V if chain else 1.0)
        return cls(chain, rate_hz, np.zeros(count), mvc)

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
    guards: Records,
    patches: Array,
    spare_state: Array,
    spare_windows: Array,
    settled: Array,
) -> None:
    """In place."""
    how = settings[0]
    smoothing = int(how.detect_after)  # the first section after the detector
    for n in range(len(rows)):
        for c in range(len(channels)):
            x = rows[n, c]
            if math.isfinite(x) and abs(x) < 1e50:  # all else would poison the filters for good
                channels[c].last = x
        beat = features.remember(ecg, int(how.count), channels[-1].last) if len(heart) else 0
        slot = int(how.count) % patches.shape[1]
        for c in range(len(channels)):
            channel, guard = channels[c], guards[c]
            x = channel.last
            if c < len(heart):
                x -= features.dot(heart[c], ecg, beat)
            settle(settled, state[c], x)
            if guard.screened and rows[n, c] == channel.last:
                phase = screen(guard, channel.last, x)
            else:  # a missing sample has its own verdict
                guard.phase = phase = CLEAN

            if phase == BEGINS:
                _copy(state[c], windows[c], channel, spare_state[c], spare_windows[c], guard)
            elif phase == CONFIRMED:
                _copy(spare_state[c], spare_windows[c], guard, state[c], windows[c], channel)
            if phase == CLEAN:
                patches[c, slot] = x
            elif phase <= SUSPECT:
                spare = run_sections(sos, spare_state[c], 0, smoothing, patches[c, slot])
                spare = features.detect(how, weights, spare_windows[c], guard, c, spare)
                run_sections(sos, spare_state[c], smoothing, len(sos), spare)
            else:
                x = patches[c, slot]

            if how.raw:
                x = run_sections(sos, state[c], 0, smoothing, x)
                if guard.screened:
                    listen(guard, channel, x)
                x = features.detect(how, weights, windows[c], channel, c, x)
                x = run_sections(sos, state[c], smoothing, len(sos), x)
            rows[n, c] = normalise(how, channel, x)
        how.count += 1


@kernel
def _copy(
    state: Array, window: Array, detector: Any, to_state: Array, to_window: Array, to_detector: Any
) -> None:
    for section in range(len(state)):
        to_state[section, 0] = state[section, 0]
        to_state[section, 1] = state[section, 1]
    for n in range(len(window)):
        to_window[n] = window[n]
    to_detector.filtered = detector.filtered
    to_detector.moment = detector.moment
