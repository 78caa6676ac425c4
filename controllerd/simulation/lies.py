"""One channel of the simulated rig that is dead, stuck, drifting or wired backwards."""

from collections.abc import Sequence
from typing import Literal

from pydantic import Field

from controllerd.compiled import Array
from controllerd.errors import BadInput, suggest
from controllerd.hal import Channel
from controllerd.settings import Settings


class Lie(Settings):
    channel: str = Field(description="A sensor's, or a command's")
    kind: Literal["dead", "stuck", "drifting", "reversed"]
    from_s: float = Field(0.0, ge=0, description="On the simulator's clock")
    drift_per_s: float = Field(0.0, description="In the channel's SI unit")


class Liar:
    def __init__(self, lie: Lie, sensors: Sequence[Channel], commands: Sequence[Channel]) -> None:
        known = [channel.name for channel in (*sensors, *commands)]
        if lie.channel not in known:
            advice = suggest(lie.channel, known)
            raise BadInput(f"lie.channel: the rig has no {lie.channel!r}; {advice}")
        self.lie = lie
        self.is_command = known.index(lie.channel) >= len(sensors)
        self._column = known.index(lie.channel) - (len(sensors) if self.is_command else 0)
        self._first: float | None = None

    def spoil(self, row: Array, seconds: float) -> None:
        lie, value = self.lie, row[self._column]
        if seconds < lie.from_s:
            return
        if self._first is None:
            self._first = value
        if lie.kind == "dead":
            value = 0.0
        elif lie.kind == "stuck":
            value = self._first
        elif lie.kind == "drifting":
            value += lie.drift_per_s * (seconds - lie.from_s)
        elif lie.channel.startswith("encoder."):  # zeroed where it stood, so it looks right there
            value = 2 * self._first - value
        else:
            value = -value
        row[self._column] = value
