"""What every myoprocessor provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal

import numpy as np

from controllerd import settings
from controllerd.compiled import Array


@dataclass(frozen=True)
class Example:
    """One trial to fit on, evenly sampled. Torque is NaN where it was not measured."""

    envelopes: Array
    angles: Array
    torques: Array
    rate_hz: float


@dataclass(frozen=True)
class Problem:
    """All that a fit may know."""

    examples: Sequence[Example]
    muscles: Sequence[str] = ()
    angles: Sequence[str] = ()
    torques: Sequence[str] = ()
    options: Any = None
    """The kind's own `Options`."""
    names: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """For a muscle or joint of the anatomy, its columns, where their names do not tell."""
    height_m: float = 1.75
    mass_kg: float = 70.0
    angle_error: Callable[[Example, Array], Array] | None = None
    """If set, what to make small in place of the error in torque."""
    at_bound: list[str] = field(default_factory=list)
    """A fit adds the parameters that ended on a bound."""

    @property
    def shape(self) -> "Shape":
        first = self.examples[0]
        return Shape(first.envelopes.shape[1], first.angles.shape[1], first.torques.shape[1])

    def measured(self) -> tuple[Array, Array, Array]:
        """Envelopes, angles and torques of all trials, wherever every torque is known."""
        envelopes, angles, torques = (
            np.vstack([getattr(example, part) for example in self.examples])
            for part in ("envelopes", "angles", "torques")
        )
        known = np.isfinite(torques).all(axis=1)
        return envelopes[known], angles[known], torques[known]


@dataclass(frozen=True)
class Shape:
    muscles: int
    angles: int
    torques: int


class Myoprocessor(ABC):
    """Normalised envelopes, and joint angles in rad if it uses them, to torque in N·m."""

    Settings: ClassVar[type[settings.Settings]]
    """The fitted parameters, as the model file holds them. They suit any sample rate."""
    Options: ClassVar[type[settings.Settings]] = settings.Settings
    """Choices for the fit."""
    uses_angles: ClassVar[Literal["never", "if given", "always"]] = "never"
    tracks_drift: ClassVar[bool | Literal["of envelopes"]] = False
    """Whether, unless told, its rest levels follow the electrodes: always, or only where the
    EMG is ready-made envelopes, whose rest was never measured."""
    replay_state: ClassVar[Sequence[str]] = ()
    """The attributes that `run` changes, and those whose last digits depend on a library. A lab's
    model that names none has all its numbers kept."""

    angle_ranges: Mapping[int, tuple[float, float]] = {}
    """For an angle's index, the range outside which it is taken to be at the edge."""
    muscle_names: Sequence[str] = ()
    muscle_forces: Array = np.empty(0)
    """In N, as of the last row, for a model that has muscles of its own."""
    muscle_torques: Array = np.empty((0, 0))
    """Each one's part of each torque."""

    @abstractmethod
    def __init__(self, settings: Any, shape: Shape, rate_hz: float) -> None:
        """Raise BadInput if the parameters do not have this shape."""

    @classmethod
    @abstractmethod
    def fit(cls, problem: Problem) -> settings.Settings: ...

    @abstractmethod
    def run(self, envelopes: Array, angles: Array, torques: Array) -> None:
        """Fill `torques` causally. The loop passes a tick's new rows, `predict` all of them."""
