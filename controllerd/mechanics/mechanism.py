"""What the tick asks of a rig's mechanics."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

from controllerd import settings
from controllerd.hal.rig import Rig
from controllerd.hal.signals import Signals


class Mechanism(ABC):
    """Derives what laws need, such as gravity and interaction torques, from the sensors.

    The constructor adds its groups to `signals`. If one is named `gravity`, the safety stage
    takes it as the command that holds the robot still.
    """

    Settings: ClassVar[type[settings.Settings]]
    needs: ClassVar[dict[str, str]]

    @abstractmethod
    def __init__(self, settings: Any, rig: Rig, signals: Signals) -> None: ...

    @abstractmethod
    def update(self) -> None: ...
