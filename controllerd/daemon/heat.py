"""Remembers how warm the motors are, since a restart does not cool them."""

import json
import math
import os
import time
from contextlib import suppress
from pathlib import Path

from controllerd.hal import Worker
from controllerd.loop.tick import Controller

SAVE_S = 1.0
WARM = 0.8
"""The heat that is assumed where none can be remembered. The limit is 1."""


class HeatMemory:
    """The file holds each motor's mean square command, so it outlasts a change of its rating."""

    def __init__(self, controller: Controller, simulated: bool) -> None:
        profile = controller.profile
        self._heat = controller.limiter.heat
        names = controller.signals.members("heat")
        bounds = {name: profile.actuators[name].bounds for name in names}
        self._motors = [
            (place, name, rating)
            for place, (name, rating) in enumerate(bounds.items())
            if math.isfinite(rating.continuous)
        ]
        self._path = _folder() / f"{profile.name}{'.sim' if simulated else ''}.heat.json"
        self._worker: Worker | None = None

    def start(self) -> str | None:
        """Take up the last run's heat, and keep saving it. Returns what went wrong, if anything."""
        if not self._motors:
            return None
        problem = None
        try:
            self._recall()
            self._save()
        except (OSError, ValueError, TypeError, LookupError, AttributeError) as error:
            self._heat[:] = self._heat.clip(min=WARM)
            problem = f"cannot use {self._path} ({error}), so the motors are taken to be warm"
        self._worker = Worker("heat", self._try_to_save, SAVE_S)
        return problem

    def close(self) -> None:
        if self._worker:
            self._worker.stop()
            self._try_to_save()

    def _recall(self) -> None:
        try:
            saved = json.loads(self._path.read_text())
        except FileNotFoundError:
            return
        # Until the next save was due, the daemon may still have been driving.
        off_s = max(0.0, time.time() - saved["time"] - SAVE_S)
        for place, name, rating in self._motors:
            heat = saved["mean_square"].get(name, 0.0) / rating.continuous**2
            if not 0 <= heat < math.inf:
                raise ValueError(f"the heat of {name!r} is {heat}")
            self._heat[place] = heat * math.exp(-off_s / rating.thermal_time_s)

    def _save(self) -> None:
        squares = {name: self._heat[n] * rating.continuous**2 for n, name, rating in self._motors}
        self._path.parent.mkdir(parents=True, exist_ok=True)
        draft = self._path.with_suffix(f".{os.getpid()}")
        draft.write_text(json.dumps({"time": time.time(), "mean_square": squares}))
        draft.replace(self._path)

    def _try_to_save(self) -> None:
        with suppress(OSError):  # a full disk is no reason to stop the rig
            self._save()


def _folder() -> Path:
    if of_service := os.environ.get("CACHE_DIRECTORY"):
        return Path(of_service.partition(":")[0])
    state = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")  # noqa: PTH111
    return Path(state, "controllerd")
