"""All that is done to a controller between two ticks. A recording notes each, for `replay`."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from controllerd.compiled import Array
from controllerd.hal import Cue, Stream
from controllerd.laws.base import Law
from controllerd.loop.modes import Mode
from controllerd.loop.muscles import Prepared
from controllerd.loop.snapshot import capture
from controllerd.loop.tick import Controller
from controllerd.recording.format import LAYOUT
from controllerd.safety.state_machine import Alarm


class Changes:
    """Laws and estimators are made while ticks go on, so each is noted as it then stood."""

    def __init__(self, controller: Controller) -> None:
        self._controller, self._supervisor = controller, controller.supervisor
        self.journal: Callable[[dict[str, Any]], None] | None = None

    def note_everything(self) -> None:
        """Enough to take up the run from here, provided that no fade is under way."""
        controller, supervisor = self._controller, self._supervisor
        controller.fatigue.skip_ahead()
        self._note(
            "start",
            controller,
            condition=[supervisor.state, supervisor.mode, supervisor.cause],
            motors=supervisor.motors,
            layout=LAYOUT,
        )

    def enable(self, mode: Mode, law: Law, standby: Law | None) -> None:
        self._supervisor.enable(mode, law, standby)
        self._note("enable", [law, standby], mode=mode.name)

    def retune(self, mode: Mode, law: Law, standby: Law | None) -> None:
        self._supervisor.retune(mode, law, standby)
        settings = mode.settings.model_dump(mode="json")
        self._note("retune", [law, standby], mode=mode.name, settings=settings)

    def disable(self) -> None:
        self._supervisor.disable()
        self._note("disable")

    def trip(self, alarm: Alarm) -> None:
        self._supervisor.trip(alarm)
        self._note("trip", alarm=alarm)

    def reset(self) -> None:
        self._supervisor.reset()
        self._note("reset")

    def load(self, prepared: Prepared) -> None:
        self._controller.muscles.use(prepared)
        self._note("load", prepared.estimator, model=prepared.text)

    def reconnected(self, streams: Sequence[Stream]) -> None:
        self._supervisor.reconnected(streams)
        known = self._controller.devices.streams
        self._note("reconnected", streams=[name for name in known if known[name] in streams])

    def home(self, encoder: str, error_rad: float) -> None:
        """A recording holds the corrected readings, so its replay only restarts the joint."""
        controller = self._controller
        controller.devices.incremental[encoder].home(encoder, error_rad)
        for index, joint in enumerate(controller.profile.joints):
            if encoder == f"encoder.{joint}":
                controller.joints.restart(index)
                self._note("home", joint=index)
        controller.events.add("home", encoder=encoder, shift_deg=-math.degrees(error_rad))

    def show(self, cue: Cue, targets: Array) -> None:
        controller = self._controller
        controller.targets.show(cue, targets, controller.events.now)
        controller.devices.show(cue, targets, controller.events.now)
        controller.events.add("cue", **(shown := cue.model_dump(exclude_defaults=True)))
        self._note("show", cue=shown)

    def _note(self, change: str, state: Any = None, **details: Any) -> None:
        if self.journal:
            self.journal({"change": change, **details, "state": capture(state)})
