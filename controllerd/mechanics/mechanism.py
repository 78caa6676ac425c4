"""What the tick asks of a rig's mechanics."""

from abc import ABC, abstractmethod
from collections.abc import Container, Sequence
from typing import Any, ClassVar

from controllerd import settings
from controllerd.compiled import Array
from controllerd.hal.rig import Rig
from controllerd.hal.signals import Signals
from controllerd.steps import Step, in_python


class Mechanism(ABC):
    """Derives what laws need, such as gravity and interaction torques, from the sensors.

    The constructor adds its groups to `signals`. If one is named `gravity`, the safety stage
    takes it as the command that holds the robot still.
    """

    Settings: ClassVar[type[settings.Settings]]
    needs: ClassVar[dict[str, str]]
    friction_nm: Array | None = None
    """Each joint's dry friction, if the group `friction` includes it."""
    force_sensors: Sequence[str] = ()
    """The channels from which `interaction` comes, for a fault to name."""
    senses_force = True
    """If not, `interaction` is worked out from the command."""
    senses_at_joints = False
    """Whether `force_sensors` are one in each drive. They then say nothing of the encoders."""
    steps: Sequence[Step] = ()
    """The built-in ones have these in place of an `update` of their own."""
    replay_state: ClassVar[Sequence[str]] = ()

    @abstractmethod
    def __init__(self, settings: Any, rig: Rig, signals: Signals) -> None: ...

    def update(self) -> None:
        """Work the groups out afresh. A lab's own mechanism overrides this."""
        for step in self.steps:
            step()

    def follow_commands(self, rig: Rig, signals: Signals) -> None:  # noqa: B027
        """Called once `signals` has `command`, which comes after the mechanism's own groups."""

    def sensors_of(self, joint: int) -> Sequence[str]:
        """Those of `force_sensors` that bear on this joint."""
        return [self.force_sensors[joint]] if self.senses_at_joints else self.force_sensors


def steps_of(mechanism: Mechanism | None) -> Sequence[Step]:
    if mechanism is None:
        return ()
    has_own_update = type(mechanism).update is not Mechanism.update
    return [in_python(mechanism.update)] if has_own_update else mechanism.steps


def of_wearer(group: str, signals: Container[str]) -> str:
    """The name of `angle` or `interaction` for the wearer's joints, where the robot has others."""
    return f"arm_{group}" if "arm_angle" in signals else group


def task_space(signals: Container[str]) -> str:
    """The group in which targets are given."""
    return "handle" if "handle" in signals else "angle"
