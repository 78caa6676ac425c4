"""What every control law provides."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from controllerd import settings
from controllerd.compiled import Array
from controllerd.hal import units
from controllerd.hal.rig import Rig

Inputs = Mapping[str, Array]
"""Views of the signals that a law declared. They always show the present tick."""


class Law(ABC):
    """A new one is made, off the tick, for each mode switch and each live change.

    After a live change it is given the state of the one before: see `loop.carry`.
    """

    Settings: ClassVar[type[settings.Settings]] = settings.Settings
    needs: ClassVar[dict[str, str]]
    """The signals that it reads, with their units."""
    writes: ClassVar[dict[str, str]] = {}
    """Groups, of one signal a joint, that `step` may write. All laws of a rig share them."""
    powered: ClassVar[bool] = True
    """If not, the outputs stay off."""
    gives: ClassVar[str | None] = units.NEWTON_METRE
    """The unit of its command; None suits any actuator."""
    one_actuator_a_joint: ClassVar[bool] = True
    replay_state: ClassVar[Sequence[str]] = ()
    """The attributes that `step` changes. A lab's law that names none has all its numbers kept."""

    @classmethod
    def needs_with(cls, settings: Any, rig: Rig) -> dict[str, str]:
        """For a law whose signals depend on its settings or on the rig."""
        return cls.needs

    @abstractmethod
    def __init__(self, settings: Any, rig: Rig, inputs: Inputs) -> None: ...

    @abstractmethod
    def step(self) -> Array:
        """The wished command, one value for each actuator. The safety stage has the last word."""


def limited(value: float, most: float) -> float:
    """Held to ±`most`."""
    return min(max(value, -most), most)
