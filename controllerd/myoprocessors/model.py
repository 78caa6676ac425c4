"""The model file: one person's EMG processing, levels and fitted parameters."""

import json
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from controllerd import plugins
from controllerd.compiled import Array
from controllerd.dsp.envelope import Chain, Envelope
from controllerd.errors import BadInput
from controllerd.files.output import atomically
from controllerd.files.text import read_text
from controllerd.hal import units
from controllerd.myoprocessors.base import Myoprocessor, Shape
from controllerd.settings import Name, Settings, validated

FORMAT = "controllerd-model"
VERSION = 1
MAX_MB = 1
MAX_MUSCLES = 64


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
        if not self.mvc - self.rest > 1e-12:
            raise ValueError(f"the MVC of {self.name!r} is not above its rest; calibrate again")
        return self


class Model(Settings):
    format: Literal["controllerd-model"] = "controllerd-model"
    version: Literal[1] = 1
    kind: str
    simulated: bool = False
    chain: Chain | None
    """None if the model reads normalised envelopes in place of raw EMG."""
    muscles: list[Muscle] = Field(min_length=1, max_length=MAX_MUSCLES)
    angles: list[Source] = Field([], max_length=32)
    torques: list[Source] = Field(min_length=1, max_length=32)
    parameters: dict[str, Any]
    scores: dict[str, Any] = {}

    @model_validator(mode="after")
    def _names_differ(self) -> Self:
        for group in (self.muscle_names, self.angle_names, self.torque_names):
            if len(set(group)) < len(group):
                raise ValueError(f"a channel is named twice in {group}; name each once")
        return self

    @property
    def muscle_names(self) -> list[str]:
        return [muscle.name for muscle in self.muscles]

    @property
    def angle_names(self) -> list[str]:
        return [angle.name for angle in self.angles]

    @property
    def torque_names(self) -> list[str]:
        return [torque.name for torque in self.torques]

    @property
    def emg_unit(self) -> str:
        return units.VOLT if self.chain else units.RATIO

    def myoprocessor(self, rate_hz: float) -> Myoprocessor:
        kind = plugins.load("myoprocessor", self.kind)
        shape = Shape(len(self.muscles), len(self.angles), len(self.torques))
        return kind(validated(kind.Settings, self.parameters, "parameters"), shape, rate_hz)

    def save(self, path: Path) -> None:
        with atomically(path) as file:
            file.write(self.model_dump_json(indent=2) + "\n")


def envelope_of(chain: Chain | None, muscles: list[Muscle], rate_hz: float) -> Envelope:
    levels: Array = np.array([[muscle.rest, muscle.mvc] for muscle in muscles])
    return Envelope(chain, rate_hz, levels[:, 0], levels[:, 1])


def load_model(path: Path) -> Model:
    text = read_text(path, MAX_MB)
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
        model = validated(Model, data)
        model.myoprocessor(1000.0)
    except BadInput as error:
        raise BadInput(f"{path}: {error}") from None
    return model
