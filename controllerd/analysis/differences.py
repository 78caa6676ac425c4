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

    def add(self, recorded: Trace, replayed: Trace) -> None:
        """A tick mismatches if any bit of any signal does, other than the sign of a zero."""
        names, places = recorded.names, {name: n for n, name in enumerate(replayed.names)}
        now = np.full(recorded.values.shape, np.inf)
        shared = [n for n, name in enumerate(names) if name in places]
        now[:, shared] = replayed.values[:, [places[names[n]] for n in shared]]
        differs = now.view(np.int64) != np.ascontiguousarray(recorded.values).view(np.int64)
        differs &= now != recorded.values
        self._ticks += len(now)
        self._mismatches += int(differs.any(axis=1).sum())
        then, again = recorded.values[differs], now[differs]
        self.only_rounding &= np.allclose(again, then, ROUNDING, ROUNDING, equal_nan=True)
        if self._first is None and differs.any():
            row, column = np.argwhere(differs)[0]
            self._first = {"tick": int(recorded["tick"][row]), "signal": names[column]}
        for actuator in recorded.members("command"):
            then, again = (trace[f"command.{actuator}"] for trace in (recorded, replayed))
            sums = self._commands.setdefault(actuator, [0.0] * 4)
            for n, values in enumerate((then, again, again - then)):
                sums[n] += float(values @ values)
            sums[3] = max(sums[3], float(np.abs(again - then).max()))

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
