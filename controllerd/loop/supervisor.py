"""Turns checks and commands into events for the state machine, and acts on its answer."""

from controllerd.config.profile import IDLE
from controllerd.errors import BadInput, Failure, suggest
from controllerd.laws.base import Law
from controllerd.loop.crossfade import Crossfade
from controllerd.loop.devices import Devices
from controllerd.loop.events import Events
from controllerd.loop.modes import Mode
from controllerd.loop.muscles import Muscles
from controllerd.loop.sensors import Sensors
from controllerd.safety.checks import Check, Checks
from controllerd.safety.safe_state import SafeState
from controllerd.safety.state_machine import Alarm, Event, State, advance


class Supervisor:
    not_state = ("state", "cause", "_failed", "_devices", "_events", "_sensors", "_muscles")

    def __init__(
        self,
        modes: dict[str, Mode],
        fallback: str,
        crossfade: Crossfade,
        safe_state: SafeState,
        checks: Checks,
        devices: Devices,
        sensors: Sensors,
        muscles: Muscles,
        events: Events,
    ) -> None:
        self.modes, self.fallback, self.crossfade = modes, fallback, crossfade
        self._safe_state, self._checks, self._events = safe_state, checks, events
        self._devices, self._sensors, self._muscles = devices, sensors, muscles
        self.mode_names = [IDLE, *modes]
        self.state, self.mode = State.IDLE, IDLE
        self.codes = (0.0, 0.0)
        """The state and the mode as numbers, for telemetry."""
        self.cause: Alarm | None = None
        self.halts = 0
        """Counts stops, faults and `idle`s, so that a command begun before one can stand down."""
        self.law_in_charge = False
        self.uses_emg = False
        self._powered = self._was_enabled = False
        self._emg_was_good = True
        self._failed: Check | None = None
        self._standby: Law | None = None

    @property
    def enabled(self) -> bool:
        if self.law_in_charge:
            return self._powered or (self._was_enabled and bool(self.crossfade.outgoing))
        return self._safe_state.needs_power

    def review(self) -> None:
        """Once a tick, before the law runs."""
        failed = self._failed = self._checks.failed()
        if failed is not None and failed.blinds and self.enabled:
            self._safe_state.blind = True
        elif not self._safe_state.blind:
            self._safe_state.remember_weight()
        if self.state is not State.FAULT:
            if self._devices.alarm:
                self.trip(self._devices.alarm)
            elif failed is not None and (
                failed.when_idle or self.law_in_charge or self.crossfade.outgoing
            ):
                self.trip(self._checks.alarm(failed))
        if not self._muscles.good and self.uses_emg:
            self._degrade()
        if self._muscles.good != self._emg_was_good and self._muscles.settled:
            self._emg_was_good = self._muscles.good
            problem = None if self._muscles.good else str(self._muscles.alarm())
            self._events.add("emg", problem=problem)

    def find(self, name: str) -> Mode:
        if name not in self.modes:
            raise BadInput(f"unknown mode {name!r}; {suggest(name, self.mode_names)}")
        mode = self.modes[name]
        if mode.uses_emg:
            self._muscles.check_fit_to_assist(mode.inputs)
        return mode

    def starting_up(self, mode: Mode) -> bool:
        return not self._sensors.ready or (mode.uses_emg and not self._muscles.settled)

    def obstacle(self, mode: Mode) -> str | None:
        """Why the mode cannot start now, if it cannot."""
        if self.state is State.FAULT:
            return f"a fault is latched ({self.cause}); remove its cause, then `reset`"
        if self.starting_up(mode):
            return "not every sensor has delivered yet; try again in a moment"
        if self._failed is not None:
            return f"{self._checks.alarm(self._failed)}; mend that first"
        if self._safe_state.blind and self.enabled:
            return "the robot is still being lowered; try again in a moment"
        return None

    def prepare(self, mode: Mode) -> tuple[Law, Law | None]:
        """The mode's law, and the one that bad EMG would lead to. Safe in another thread."""
        return mode.make_law(), self.modes[self.fallback].make_law() if mode.uses_emg else None

    def enable(self, mode: Mode, law: Law, standby: Law | None) -> None:
        if obstacle := self.obstacle(mode):
            raise Failure(f"cannot start {mode.name!r}: {obstacle}")
        self._safe_state.blind = False
        self._fade_to(law, standby)
        self._enter(Event.ENABLE, mode.name, None)

    def retune(self, mode: Mode, law: Law, standby: Law | None) -> None:
        """Take new settings for a mode. The state stays as it is."""
        self.modes[mode.name] = mode
        if mode.name == self.mode:
            self._fade_to(law, standby)
        elif mode.name == self.fallback:
            self._standby = law

    def disable(self) -> None:
        """Lower the arm, even from a hold, and turn the outputs off."""
        self.halts += 1
        self._safe_state.release()
        if self.law_in_charge:
            self._hand_over(after_fault=False)
            self._enter(Event.DISABLE, IDLE, None)

    def trip(self, alarm: Alarm) -> None:
        """Latch a fault. The first cause is the one kept."""
        self.halts += alarm.name == "stop" or self.state is not State.FAULT
        if self.law_in_charge:
            self._hand_over(after_fault=True)
        self.crossfade.cut_to(self._safe_state)
        if self.state is not State.FAULT:
            self._enter(Event.TRIP, IDLE, alarm)

    def reset(self) -> None:
        if self.cause is not None:
            self._safe_state.release()
            self._enter(Event.RESET, self.mode, None)

    def resume(self, state: State, mode: str, cause: Alarm | None) -> None:
        """Take up a recorded run in the middle."""
        if mode != IDLE:
            law, self._standby = self.prepare(self.modes[mode])
            self.crossfade.cut_to(law)
        self._become(state, mode, cause)

    def _degrade(self) -> None:
        assert self._standby is not None
        self._fade_to(self._standby, self._standby)
        self._enter(Event.BAD_EMG, self.fallback, self._muscles.alarm())

    def _fade_to(self, law: Law, standby: Law | None) -> None:
        self._standby, self._was_enabled = standby, self.enabled
        self.crossfade.fade_to(law)

    def _hand_over(self, after_fault: bool) -> None:
        self._safe_state.begin(after_fault, self.enabled)
        if after_fault or not self._safe_state.needs_power:
            self.crossfade.cut_to(self._safe_state)
        else:
            self.crossfade.fade_to(self._safe_state)

    def _enter(self, event: Event, mode: str, cause: Alarm | None) -> None:
        self._become(advance(self.state, event), mode, cause)
        if cause:
            self._events.add(self.state.value, cause=cause.name, detail=cause.detail, mode=mode)
        else:
            name = "reset" if event is Event.RESET else "mode"
            self._events.add(name, mode=mode, state=self.state.value)

    def _become(self, state: State, mode: str, cause: Alarm | None) -> None:
        self.state, self.mode, self.cause = state, mode, cause
        self.law_in_charge = state in (State.ACTIVE, State.DEGRADED)
        self.uses_emg = self.law_in_charge and self.modes[mode].uses_emg
        self._powered = self.law_in_charge and self.modes[mode].kind.powered
        self.codes = (float(list(State).index(state)), float(self.mode_names.index(mode)))
