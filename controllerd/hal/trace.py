"""A stretch of a stream, read by name."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from controllerd.compiled import Array
from controllerd.errors import BadInput, suggest
from controllerd.hal.units import Channel


@dataclass(frozen=True)
class Trace:
    """`trace["angle.elbow"]` is one channel, and `trace["angle"]` a column for each joint."""

    channels: Sequence[Channel]
    rate_hz: float
    time: Array
    values: Array

    @property
    def names(self) -> list[str]:
        return [channel.name for channel in self.channels]

    def members(self, group: str) -> list[str]:
        return [name[len(group) + 1 :] for name in self.names if name.startswith(f"{group}.")]

    def __contains__(self, name: object) -> bool:
        return name in self.names or bool(self.members(str(name)))

    def __getitem__(self, name: str) -> Array:
        names = self.names
        if name in names:
            return self.values[:, names.index(name)]
        if name not in self:
            raise BadInput(f"there is no signal {name!r}; {suggest(name, names)}")
        return self.values[:, [known.startswith(f"{name}.") for known in names]]

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        time, values = np.concatenate([p.time for p in parts]), np.vstack([p.values for p in parts])
        return replace(parts[0], time=time, values=values)

    def between(self, start: float, stop: float) -> Self:
        rows = slice(*np.searchsorted(self.time, [start, stop]))
        return replace(self, time=self.time[rows], values=self.values[rows])
