"""A model run over a whole recording, with the loop's own kernels."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from controllerd.analysis.scores import Scores, score
from controllerd.calibration.electrodes import examples_of
from controllerd.calibration.recording import ENVELOPE_RANGE, Recording
from controllerd.calibration.zeroing import offsets
from controllerd.compiled import Array
from controllerd.errors import BadInput
from controllerd.myoprocessors.base import Myoprocessor
from controllerd.myoprocessors.model import Model


def predict(model: Model, recording: Recording) -> Array:
    """Torque in N·m at each EMG sample."""
    envelopes = model.envelope(recording.rate_hz).run(recording.emg)[:, : len(model.muscles)]
    peak = envelopes.max()
    if model.chain and not 0.01 < peak < ENVELOPE_RANGE[1]:
        warnings.warn(
            f"the EMG in {recording.name} peaks at {peak:.3g} times the model's MVC; "
            "check that it has the unit and gain of the calibration",
            stacklevel=2,
        )
    myoprocessor = model.myoprocessor(recording.rate_hz)
    for index, (low, high) in myoprocessor.angle_ranges.items():
        angle = recording.angles[:, index]
        if (outside := np.mean((angle < low - 1e-3) | (angle > high + 1e-3))) > 0:
            warnings.warn(
                f"{model.angle_names[index]!r} is outside the model's {np.degrees(low):.0f}° to "
                f"{np.degrees(high):.0f}° for {outside:.1%} of {recording.name}; "
                "there, it is taken to be at the edge",
                stacklevel=2,
            )
    return run(myoprocessor, envelopes, recording.angles, len(model.torques))


def run(myoprocessor: Myoprocessor, envelopes: Array, angles: Array, torque_count: int) -> Array:
    torques = np.empty((len(envelopes), torque_count))
    myoprocessor.run(np.ascontiguousarray(envelopes), np.ascontiguousarray(angles), torques)
    return torques


def evaluate(
    model: Model, recording: Recording, estimates: Array | None = None
) -> dict[str, Scores]:
    """Each torque's scores against the recording's reference."""
    estimates = predict(model, recording) if estimates is None else estimates
    return scores_of(model, [zeroed(model, recording)], [estimates])


def zeroed(model: Model, recording: Recording) -> Recording:
    """If the model's reference was not zeroed, then neither need this one be."""
    if not model.offsets_nm:
        return recording
    examples = examples_of(model, [recording])
    found = offsets(model, examples, otherwise=model.offsets_nm)
    if found.any():
        taken = ", ".join(f"{value:.3g}" for value in found)
        warnings.warn(
            f"the torque in {recording.name} is taken to have its zero at {taken}", stacklevel=2
        )
    return replace(recording, torques=recording.torques - found)


def scores_of(
    model: Model, recordings: Sequence[Recording], estimates: Sequence[Array]
) -> dict[str, Scores]:
    """Over the recordings together."""
    rate = recordings[0].rate_hz
    # While a chain learns its levels, its output is held at zero on purpose.
    learning = model.chain is not None and model.chain.levels == "live"
    rows = slice(round(model.chain.settle_s * rate) if model.chain and learning else 0, None)
    estimate = np.vstack([some[rows] for some in estimates])
    reference = np.vstack([recording.torques[rows] for recording in recordings])
    scores = {}
    for t, name in enumerate(model.torque_names):
        try:
            scores[name] = score(estimate[:, t], reference[:, t], rate)
        except BadInput as error:
            raise BadInput(f"{recordings[0].name}, column {name!r}: {error}") from None
    if model.reference and model.reference.fit_angle:
        errors = [
            (model.reference.arm.predicted_elbow(some, each.angles, rate) - each.angles)[rows]
            for some, each in zip(estimates, recordings, strict=True)
        ]
        error_deg = np.degrees(np.sqrt(np.mean(np.vstack(errors) ** 2)))
        scores[model.torque_names[0]]["angle_rmse_deg"] = float(error_deg)
    return scores
