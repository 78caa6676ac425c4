"""Holds a calibration's recordings to the loop's verdicts: what to leave out, and what to say."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from controllerd.calibration.recording import Recording
from controllerd.compiled import Array
from controllerd.dsp.quality import FLAT, GOOD, MENDS, NON_FINITE, VERDICTS, Quality
from controllerd.dsp.verdicts import judged_whole
from controllerd.myoprocessors.model import Finding, Processing

OF_ANY_AMPLIFIER = Quality(clip_mv=1e50)
"""A file does not tell its amplifier's range. The sanity check looks for clipping instead."""
NOTICED_WITHIN_S = 0.4
MAX_LEFT_OUT = 0.25
"""Of a recording. A fault that lasts longer is named, but fitted, as too little would be left."""
REASONS = {
    "flat": "is flat",
    "saturated": "is saturated",
    "artefacts": "has too many artefacts",
    "mains": "is mostly mains hum",
}


def with_verdicts(recording: Recording, volts: Processing, peaks: Array) -> Recording:
    """It loses its torque where its EMG is bad, so that stretch is neither fitted nor scored.

    `volts` has no levels yet, and `peaks` stand in for the MVC.
    """
    if recording.judged:
        return recording
    muscles = [
        muscle.model_copy(update={"mvc": float(peak) or 1.0})
        for muscle, peak in zip(volts.muscles, peaks, strict=True)
    ]
    rate_hz, count = recording.rate_hz, len(volts.electrodes)
    envelope = volts.model_copy(update={"muscles": muscles}).envelope(rate_hz)
    monitors = OF_ANY_AMPLIFIER.monitors(count, rate_hz, volts.chain is not None)
    judged = judged_whole(recording.emg, envelope, monitors, rate_hz)
    judged.verdicts[judged.verdicts == NON_FINITE] = GOOD  # reported as the file was read
    recording = replace(recording, judged=judged)

    bad = _left_out(recording).any(axis=1, keepdims=True)
    if bad.mean() > 2 * MAX_LEFT_OUT:
        return recording
    return replace(recording, torques=np.where(bad, np.nan, recording.torques))


def trusted(levels: Array, recording: Recording) -> Array:
    """The muscles' `levels`, which end with the recording, with NaN for what is left out."""
    bad = _left_out(recording)[-len(levels) :, : levels.shape[1]]
    return np.where(bad & ~bad.all(axis=0), np.nan, levels)


def _left_out(recording: Recording) -> NDArray[np.bool_]:
    """For each sample and channel. It reaches back to before the fault was noticed."""
    assert recording.judged
    bad = recording.judged.verdicts != GOOD
    reach = round(NOTICED_WITHIN_S * recording.rate_hz)
    for last_good, channel in np.argwhere(bad[1:] & ~bad[:-1]):
        bad[max(0, last_good - reach) : last_good + 1, channel] = True
    return bad & (bad.mean(axis=0) <= MAX_LEFT_OUT)


def bad_emg(
    processing: Processing, recordings: Sequence[Recording | None], known: Sequence[Finding]
) -> list[Finding]:
    """For each channel and each kind of fault: how much, and where it first shows."""
    findings: list[Finding] = []
    for n, electrode in enumerate(processing.electrodes):
        is_dead = any(
            finding.check in ("dead", "clipped") and finding.detail.startswith(f"{electrode.name} ")
            for finding in known
        )
        verdicts = [v for v in map(VERDICTS.index, REASONS) if not (v == FLAT and is_dead)]
        findings += _faults(electrode.name, n, verdicts, [each for each in recordings if each])
    return findings


def _faults(
    name: str, channel: int, verdicts: Sequence[int], recordings: Sequence[Recording]
) -> Iterator[Finding]:
    judged = [(each, each.judged) for each in recordings if each.judged]
    for verdict in verdicts:
        spans = [(each, found.verdicts[:, channel] == verdict) for each, found in judged]
        if seconds := sum(bad.sum() / each.rate_hz for each, bad in spans):
            kind = VERDICTS[verdict]
            yield Finding(
                check="bad_emg",
                detail=f"{name} {REASONS[kind]} for {seconds:.1f} s, first {_first(spans)}; "
                f"{MENDS[kind]}",
            )
    spans = [(each, found.artefacts[:, channel]) for each, found in judged]
    if count := sum(int(blanked.sum()) for _, blanked in spans):
        detail = f"{name} had brief artefacts blanked: {count}, the first {_first(spans)}"
        yield Finding(check="blanked", detail=f"{detail}; if they are many, check its electrode")


def _first(spans: Sequence[tuple[Recording, NDArray[np.bool_]]]) -> str:
    recording, rows = next(span for span in spans if span[1].any())
    return f"{recording.time[rows][0] - recording.time[0]:.1f} s into {Path(recording.name).name}"
