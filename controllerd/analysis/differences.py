"""How a replay differs from its recording."""

from typing import Any

import numpy as np

from controllerd.hal.trace import Trace

ROUNDING = 1e-9


class Differences:
    def __init__(self) -> None:
        self._ticks = self._mismatches = 0
        self.only_rounding = True
        self._first: dict[str, Any] | None = None
        self._commands: dict[str, list[float]] = {}
        self._channels: object = None

    def add(self, recorded: Trace, replayed: Trace) -> None:
        """A tick mismatches if any bit of any signal does, other than the sign of a zero."""
        if (recorded.channels, replayed.channels) != self._channels:
            self._match_columns(recorded, replayed)
        now = np.ascontiguousarray(replayed.values[:, self._columns])
        now[:, self._lacking] = np.inf
        differs = now.view(np.int64) != recorded.values.view(np.int64)
        self._ticks += len(now)
        if differs.any():
            differs &= now != recorded.values
            self._mismatches += int(differs.any(axis=1).sum())
            then, again = recorded.values[differs], now[differs]
            self.only_rounding &= np.allclose(again, then, ROUNDING, ROUNDING, equal_nan=True)
        if self._first is None and self._mismatches:
            row, column = np.argwhere(differs)[0]
            self._first = {"tick": int(recorded["tick"][row]), "signal": recorded.names[column]}
        for actuator, column in self._command_columns.items():
            then, again = recorded.values[:, column], now[:, column]
            sums = self._commands.setdefault(actuator, [0.0] * 4)
            for n, values in enumerate((then, again, again - then)):
                sums[n] += float(values @ values)
            sums[3] = max(sums[3], float(np.abs(again - then).max()))

    def _match_columns(self, recorded: Trace, replayed: Trace) -> None:
        """Only once, as looking names up takes longer than comparing."""
        self._channels, names = (recorded.channels, replayed.channels), recorded.names
        places = {name: n for n, name in enumerate(replayed.names)}
        self._columns = np.array([places.get(name, -1) for name in names])
        self._lacking = np.flatnonzero(self._columns < 0)
        self._command_columns = {
            actuator: names.index(f"command.{actuator}") for actuator in recorded.members("command")
        }

    def summary(self) -> dict[str, Any]:
        keys = ("recorded_rms", "replayed_rms", "rms_difference")
        commands = {
            actuator: {
                key: (total / self._ticks) ** 0.5 for key, total in zip(keys, sums, strict=False)
            }
            | {"max_difference": sums[3]}
            for actuator, sums in self._commands.items()
        }
        counts = {"ticks": self._ticks, "mismatches": self._mismatches}
        return counts | {"first_mismatch": self._first, "commands": commands}
