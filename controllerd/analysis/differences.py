"""How a replay differs from its recording."""

from typing import Any

import numpy as np

from controllerd.compiled import Array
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
        names, now = recorded.names, _in_order(replayed, recorded.names)
        differs = now.view(np.int64) != recorded.values.view(np.int64)
        self._ticks += len(now)
        if differs.any():
            differs &= now != recorded.values
            self._mismatches += int(differs.any(axis=1).sum())
            then, again = recorded.values[differs], now[differs]
            self.only_rounding &= np.allclose(again, then, ROUNDING, ROUNDING, equal_nan=True)
        if self._first is None and self._mismatches:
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


def _in_order(trace: Trace, names: list[str]) -> Array:
    """These of its columns. One that it lacks is infinite."""
    if names == trace.names:
        return trace.values
    places = {name: n for n, name in enumerate(trace.names)}
    values = np.full((len(trace.time), len(names)), np.inf)
    shared = [n for n, name in enumerate(names) if name in places]
    values[:, shared] = trace.values[:, [places[names[n]] for n in shared]]
    return values
