"""What a plugin is told about the rig that it runs in."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from controllerd.compiled import Array
from controllerd.errors import BadInput, listed


@dataclass(frozen=True)
class Rig:
    rate_hz: float
    muscles: tuple[str, ...] = ()
    joints: tuple[str, ...] = ()
    actuators: tuple[str, ...] = ()
    height_m: float = 1.75
    mass_kg: float = 70.0
    """Of the wearer, as is the height."""
    ranges_rad: tuple[tuple[float, float], ...] = ()
    """For each joint, its lowest and highest angle."""
    drives: tuple[tuple[int, int], ...] = ()
    """For each actuator, the index of its joint or −1, and which way it moves that."""
    robot: Mapping[str, Any] = field(default_factory=dict, compare=False)
    """The profile's `[robot]`, as written."""
    max_commands: tuple[float, ...] = ()
    """For each actuator, in its SI unit."""
    workspace: tuple[tuple[float, ...], ...] = ()
    """Its lowest and highest corner in SI units, if the profile has one."""
    senses_force: bool = True
    """If not, `interaction` comes from the command, and a law must not feed it back. Only laws are
    told."""

    @property
    def period_s(self) -> float:
        return 1 / self.rate_hz

    def ticks(self, seconds: float) -> int:
        """A duration in ticks, at least one: timers count ticks, so that tests are exact."""
        return max(1, round(seconds * self.rate_hz))

    def per_joint(self, values: Sequence[float]) -> Array:
        """A setting given once, or once for each joint, as one value a joint."""
        if len(values) not in (1, len(self.joints)):
            raise BadInput(
                f"{list(values)} has {len(values)} values; give one, "
                f"or one for each of: {listed(self.joints)}"
            )
        return np.broadcast_to(np.array(values, float), len(self.joints)).copy()
