"""A model run over a whole recording, with the loop's own kernels."""

import warnings

import numpy as np

from controllerd.analysis.scores import Scores, score
from controllerd.calibration.recording import ENVELOPE_RANGE, Recording
from controllerd.compiled import Array
from controllerd.errors import BadInput
from controllerd.myoprocessors.model import Model, envelope_of


def predict(model: Model, recording: Recording) -> Array:
    """Torque in N·m at each EMG sample."""
    envelopes = envelope_of(model.chain, model.muscles, recording.rate_hz).run(recording.emg)
    peak = envelopes.max()
    if model.chain and not 0.01 < peak < ENVELOPE_RANGE[1]:
        warnings.warn(
            f"the EMG in {recording.name} peaks at {peak:.3g} times the model's MVC; "
            "check that it has the unit and gain of the calibration",
            stacklevel=2,
        )
    torques = np.empty((len(envelopes), len(model.torques)))
    angles = np.ascontiguousarray(recording.angles)
    model.myoprocessor(recording.rate_hz).run(envelopes, angles, torques)
    return torques


def evaluate(model: Model, recording: Recording) -> dict[str, Scores]:
    """Each torque's scores against the recording's reference."""
    scores = {}
    columns = zip(model.torque_names, predict(model, recording).T, recording.torques.T, strict=True)
    for name, estimate, reference in columns:
        try:
            scores[name] = score(estimate, reference, recording.rate_hz)
        except BadInput as error:
            raise BadInput(f"{recording.name}, column {name!r}: {error}") from None
    return scores
