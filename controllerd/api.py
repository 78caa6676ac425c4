"""The Python API. Import these names from `controllerd` itself; all else is private."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from controllerd.analysis.scores import Scores
from controllerd.calibration import predict as prediction
from controllerd.calibration.recording import open_trial, recording_for
from controllerd.calibration.request import Request
from controllerd.files.trial import Trial
from controllerd.hal import Channel, units
from controllerd.hal.trace import Trace
from controllerd.myoprocessors import model as model_file
from controllerd.myoprocessors.model import Model
from controllerd.recording.session import Session as Recording
from controllerd.recording.session import load_session

__all__ = [
    "Model",
    "Recording",
    "Trace",
    "evaluate",
    "fit",
    "load_model",
    "load_recording",
    "predict",
]

File = str | os.PathLike[str]
Columns = str | Sequence[str]


def load_recording(path: File) -> Recording:
    """An XDF file of the daemon's streams: `.control`, `.emg`, `.events`, `.profile`, `.model`."""
    return load_session(Path(path))


def load_model(path: File) -> Model:
    return model_file.load_model(Path(path))


def fit(
    kind: str,
    trials: File | Sequence[File],
    *,
    emg: Columns,
    torque: Columns,
    angle: Columns | None = None,
    envelope: bool = False,
    rate_hz: float | None = None,
    degrees: bool = False,
    rest: File | None = None,
    mvc: File | None = None,
    osim: File | None = None,
    chain: Mapping[str, Any] | None = None,
    options: Mapping[str, Any] | None = None,
    person: str | None = None,
    earlier: File | None = None,
    max_delay_ms: float | None = None,
) -> Model:
    """As `controllerd calibrate`: cross-validated in `.scores`, checked in `.findings`."""
    paths = [trials] if isinstance(trials, (str, os.PathLike)) else trials
    return Request(
        tuple(map(Path, paths)),
        _joined(emg),
        _joined(torque),
        None if angle is None else _joined(angle),
        envelope,
        rate_hz,
        degrees,
        rest=Path(rest) if rest else None,
        mvc=Path(mvc) if mvc else None,
        osim=Path(osim) if osim else None,
        changes=chain or {},
        choices=options or {},
        person=person,
        earlier=Path(earlier) if earlier else None,
        max_delay_ms=max_delay_ms,
    ).fit(kind)


def predict(
    model: Model, trial: File, *, rate_hz: float | None = None, degrees: bool = False
) -> Trace:
    """Each torque in N·m at each EMG sample, as the loop would give it."""
    recording = recording_for(model, Trial(Path(trial), rate_hz, degrees), with_torque=False)
    channels = [Channel(name, units.NEWTON_METRE) for name in model.torque_names]
    return Trace(channels, recording.rate_hz, recording.time, prediction.predict(model, recording))


def evaluate(
    model: Model, trial: File, *, rate_hz: float | None = None, degrees: bool = False
) -> dict[str, Scores]:
    """For each torque: `nrmse`, `r`, `delay_ms` and `nrmse_shifted`."""
    opened = open_trial(Path(trial), rate_hz, degrees)
    return prediction.evaluate(model, recording_for(model, opened, with_torque=True))


def _joined(columns: Columns) -> str:
    return columns if isinstance(columns, str) else ",".join(columns)
