"""The model file: one person's EMG processing, levels and fitted parameters."""

import json
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, model_serializer, model_validator

from controllerd import plugins
from controllerd.dsp.chain import Chain
from controllerd.dsp.ecg import TAPS
from controllerd.dsp.envelope import Envelope
from controllerd.dsp.levels import Drift
from controllerd.errors import BadInput
from controllerd.files.output import atomically, check_output
from controllerd.files.text import read_text
from controllerd.hal import units
from controllerd.mechanics.reference_torque import Arm
from controllerd.myoprocessors.base import Myoprocessor, Shape
from controllerd.settings import Name, Settings, validated

FORMAT = "controllerd-model"
VERSION = 1
MAX_MB = 16
MAX_MUSCLES = 128
LEVELS = "levels"
"""The kind of a model that has only rest and MVC levels, for laws that need no torque."""


def _readable(person: str) -> str:
    if person.isspace() or not person.isprintable():
        raise ValueError(f"{person!r} cannot be read on a screen; give a code such as P01")
    return person


Person = Annotated[str, Field(min_length=1, max_length=60), AfterValidator(_readable)]
"""Whose model it is. A participant's code serves better than a name."""


class _Named(Settings):
    person: Person | None


def check_person(person: str | None) -> None:
    """Refuses a code that a model cannot hold, before any time is spent on making the model."""
    validated(_Named, {"person": person})


class Source(Settings):
    """A channel, and the file of a trial's folder to look in if several have its name."""

    name: Name
    file: str | None = None


class Muscle(Source):
    rest: float = 0.0
    mvc: float = 1.0
    """Both are levels of the chain's output: volts for raw EMG."""

    @model_validator(mode="after")
    def _mvc_is_above_rest(self) -> Self:
        if not self.mvc - self.rest > 1e-30:
            raise ValueError(f"the MVC of {self.name!r} is not above its rest; calibrate again")
        return self


class Ecg(Source):
    taps: list[Annotated[list[float], Field(min_length=TAPS, max_length=TAPS)]]
    """For each muscle, how the heartbeat shows in it."""


class Reference(Settings):
    """Where there are no torque columns: how to work the torque out."""

    arm: Arm
    angles: list[Source]
    forces: list[Source]
    fit_angle: bool = False

    @model_validator(mode="after")
    def _columns_suffice(self) -> Self:
        if len(self.angles) not in ((1,) if self.fit_angle else (1, 2)):
            raise ValueError(
                "give --angle the elbow's column; with --force, shoulder,elbow will do"
            )
        if len(self.forces) != (0 if self.fit_angle else 2):
            raise ValueError("give --force two columns: forward, then up")
        return self

    @property
    def torques(self) -> list[Source]:
        return [Source(name=joint) for joint in ("shoulder", "elbow")[-len(self.angles) :]]


class Finding(Settings):
    """From the sanity check of a fit."""

    check: str
    detail: str
    unsafe: bool = False


class Processing(Settings):
    """From electrodes to normalised envelopes."""

    chain: Chain | None
    """None if the model reads normalised envelopes in place of raw EMG."""
    muscles: list[Muscle] = Field(min_length=1, max_length=MAX_MUSCLES)
    drift: Drift | None = None
    ecg: Ecg | None = None

    @property
    def muscle_names(self) -> list[str]:
        return [muscle.name for muscle in self.muscles]

    @property
    def electrodes(self) -> list[Source]:
        """The muscles, then any ECG."""
        return [*self.muscles, self.ecg] if self.ecg else list(self.muscles)

    @property
    def emg_unit(self) -> str:
        return units.VOLT if self.chain else units.RATIO

    def envelope(self, rate_hz: float) -> Envelope:
        levels = [(muscle.rest, muscle.mvc) for muscle in self.muscles]
        rest, mvc = np.transpose(levels + [(0.0, np.inf)] * bool(self.ecg))
        taps = np.array(self.ecg.taps) if self.ecg else None
        return Envelope(self.chain, rate_hz, rest, mvc, self.drift, taps)


class Model(Processing):
    format: Literal["controllerd-model"] = "controllerd-model"
    version: Literal[1] = 1
    kind: str
    person: Person | None = None
    simulated: bool = False
    angles: list[Source] = Field([], max_length=32)
    torques: list[Source] = Field(max_length=32)
    reference: Reference | None = None
    offsets_nm: list[float] = []
    """What each torque's sensor read at rest, if any was not zeroed. Estimates start from 0."""
    scores: dict[str, Any] = {}
    findings: list[Finding] = []
    parameters: dict[str, Any]

    @model_validator(mode="after")
    def _channels_agree(self) -> Self:
        for group in (self.electrode_names, self.angle_names, self.torque_names):
            if len(set(group)) < len(group):
                raise ValueError(f"a channel is named twice in {group}; name each once")
        if bool(self.torques) == (self.kind == LEVELS):
            raise ValueError(f"torques must be listed, unless the kind is {LEVELS!r}")
        if len(self.offsets_nm) not in (0, len(self.torques)):
            raise ValueError("offsets_nm must have a value for each torque, or none")
        if self.ecg and len(self.ecg.taps) != len(self.muscles):
            raise ValueError("ecg.taps must have a row for each muscle")
        return self

    @model_serializer(mode="wrap")
    def _without_absent_keys(self, dump: Callable[[Self], dict[str, Any]]) -> dict[str, Any]:
        """Earlier releases refuse a key that they do not know, so it is written only if needed."""
        data = dump(self)
        for key in ("person", "offsets_nm"):
            if not getattr(self, key):
                data.pop(key, None)
        return data

    @property
    def electrode_names(self) -> list[str]:
        return [electrode.name for electrode in self.electrodes]

    @property
    def angle_names(self) -> list[str]:
        return [angle.name for angle in self.angles]

    @property
    def torque_names(self) -> list[str]:
        return [torque.name for torque in self.torques]

    @property
    def owner(self) -> str:
        """For whoever is about to turn assistance on."""
        if self.simulated:
            return f"{self.person} (simulated)" if self.person else "the simulated wearer"
        return self.person or "an unnamed person"

    @property
    def hazards(self) -> list[str]:
        """Why it should not drive a robot."""
        return [finding.detail for finding in self.findings if finding.unsafe]

    def myoprocessor(self, rate_hz: float) -> Myoprocessor:
        if not self.torques:
            raise BadInput("this model has only EMG levels and gives no torque; use another")
        kind = plugins.load("myoprocessor", self.kind)
        shape = Shape(len(self.muscles), len(self.angles), len(self.torques))
        return kind(validated(kind.Settings, self.parameters, "parameters"), shape, rate_hz)

    def save(self, path: str | os.PathLike[str]) -> None:
        text = json.dumps({"format": FORMAT, "version": VERSION} | self.model_dump(), indent=1)
        if len(text) > MAX_MB * 1e6:
            raise BadInput(f"the model would pass {MAX_MB} MB; choose fewer muscles or coordinates")
        check_model_output(Path(path), ())
        with atomically(Path(path)) as file:
            file.write(text + "\n")


def check_model_output(path: Path, inputs: Sequence[Path]) -> None:
    # Only the opening tells: a recording has a whole model further in.
    opening = f'{{"format":"{FORMAT}"'
    check_output(path, inputs, lambda start: "".join(start.split()).startswith(opening))


def read_model(path: Path, max_mb: float = MAX_MB) -> Model:
    """Without a look at the parameters, for which its kind must be loaded."""
    text = read_text(path, max_mb)
    try:
        data = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise BadInput(f"{path} is not a model file ({error}); make one with `calibrate`") from None
    if not isinstance(data, dict) or data.get("format") != FORMAT:
        raise BadInput(f"{path} is not a model file; make one with `calibrate`")
    if data.get("version") != VERSION:
        raise BadInput(
            f"{path} is a model of format version {data.get('version')!r:.20}, and this release "
            f"reads version {VERSION}; upgrade controllerd"
        )
    try:
        return validated(Model, data)
    except BadInput as error:
        raise BadInput(f"{path}: {error}") from None


def load_model(path: Path) -> Model:
    model = read_model(path)
    try:
        if model.torques:
            model.myoprocessor(1000.0)
    except BadInput as error:
        raise BadInput(f"{path}: {error}") from None
    return model
