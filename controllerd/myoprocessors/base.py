"""What every myoprocessor provides."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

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
class Shape:
    muscles: int
    angles: int
    torques: int


class Myoprocessor(ABC):
    """Normalised envelopes, and joint angles in rad if it uses them, to torque in N·m."""

    Settings: ClassVar[type[settings.Settings]]
    """The fitted parameters, as the model file holds them. They suit any sample rate."""
    uses_angles: ClassVar[bool] = False

    @abstractmethod
    def __init__(self, settings: Any, shape: Shape, rate_hz: float) -> None:
        """Raise BadInput if the parameters do not have this shape."""

    @classmethod
    @abstractmethod
    def fit(cls, examples: list[Example]) -> settings.Settings: ...

    @abstractmethod
    def run(self, envelopes: Array, angles: Array, torques: Array) -> None:
        """Fill `torques`, row by row and causally. The loop passes one row, `predict` all."""
