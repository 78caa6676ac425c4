"""Turns checks and commands into events for the state machine, and acts on its answer."""

from collections.abc import Sequence

from controllerd.compiled import Array
from controllerd.config.profile import IDLE
from controllerd.errors import BadInput, Failure, listed, suggest
from controllerd.hal import Stream
from controllerd.laws.base import Law
from controllerd.loop.crossfade import Crossfade, Unpowered
from controllerd.loop.devices import Devices
from controllerd.loop.events import Events
from controllerd.loop.modes import Mode
from controllerd.loop.muscles import Muscles
from controllerd.loop.sensors import Sensors
from controllerd.safety.checks import Check, Checks
from controllerd.safety.safe_state import SafeState
from controllerd.safety.state_machine import Alarm, Condition, Event, Motors, State, advance
from controllerd.safety.watches.base import Suspicion, Watch


class Supervisor:
    not_state = ("cause", "_failed", "_devices", "_events", "_sensors", "_muscles")

    def __init__(
        self,
        modes: dict[str, Mode],
        fallback: str,
        crossfade: Crossfade,
        safe_state: SafeState,
        checks: Checks,
        watches: Sequence[Watch],
        devices: Devices,
        sensors: Sensors,
        muscles: Muscles,
        events: Events,
        command: Array,
    ) -> None:
        self.modes = modes
        self.mode_names = [IDLE, *modes]
        self.fallback = fallback
        self.law: Law | None = None
        """The present mode's."""
        self._standby: Law | None = None
        """The fallback's law, made ready for when the EMG goes bad."""
        self._safe_state = safe_state
        self.crossfade = crossfade
        self._checks = checks
        self.watches = watches
        self._devices = devices
        self._sensors = sensors
        self._muscles = muscles
        self._events = events
        self._command = command
        self.cause: Alarm | None = None
        self.halts = 0
        """Counts stops, faults and `idle`s, so that a command begun before one can stand down."""
        self._failed: Check | None = None
        self._emg_was_good = True
        self._become(Condition(), IDLE)

    @property
    def outputs_on(self) -> bool:
        return self.motors is not Motors.OFF

    @property
    def law_in_charge(self) -> bool:
        return self.mode != IDLE

    @property
    def uses_emg(self) -> bool:
        return self.law_in_charge and self.modes[self.mode].uses_emg

    @property
    def is_blind(self) -> bool:
        """Whether the safe state and the limiter must do without the encoders."""
        return self._safe_state.blind

    # On every tick

    def review(self, missed: int) -> None:
        """Run the checks, before the law does."""
        if missed:
            self.crossfade.skip(missed)
            self._safe_state.skip(missed)
        failed = self._failed = self._checks.failed(missed)
        if self.state is not State.FAULT:
            a_law_runs = self.law_in_charge or self.crossfade.outgoing
            if self._devices.alarm:
                self.trip(self._devices.alarm)
            elif failed and (failed.when_idle or a_law_runs):
                self.trip(self._checks.alarm(failed))
        if failed and failed.blinds:
            self._lose_position()
        for watch in self.watches:
            if suspicion := watch.review(missed, self.motors):
                self._suspect(suspicion)
        if not self.is_blind:
            self._safe_state.remember_weight()
        self._review_emg()

    def wish(self) -> Array:
        """What the laws or the safe state ask of the motors. It may turn the outputs off."""
        wish = self.crossfade.step()
        for watch in self.watches:
            watch.restrain(wish, self.motors)
        if self.motors is Motors.LOWERING and self._safe_state.finished:
            self._advance(Event.FINISH, self.mode)
        # The slew limit can hold the command back, and cutting it then would be a step.
        if self.motors is Motors.FADING and not (self.crossfade.outgoing or self._command.any()):
            self._advance(Event.FINISH, self.mode)
        return wish

    # Before a change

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
        if unhomed := self._devices.unhomed:
            return (
                f"the zero of {listed(unhomed)} is lost until it is homed; rest the joint at its "
                "home_deg, then `controllerd home`"
            )
        if self.starting_up(mode):
            return "not every sensor has delivered yet; try again in a moment"
        if self._failed is not None:
            return f"{self._checks.alarm(self._failed)}; mend that first"
        if self.is_blind:
            return "the robot is still being lowered; try again in a moment"
        return None

    def prepare(self, mode: Mode) -> tuple[Law, Law | None]:
        """The mode's law, and the one that bad EMG would lead to. Safe in another thread."""
        law = mode.make_law()
        standby = self.modes[self.fallback].make_law() if mode.uses_emg else None
        return law, standby

    # Changes, between two ticks

    def enable(self, mode: Mode, law: Law, standby: Law | None) -> None:
        if obstacle := self.obstacle(mode):
            raise Failure(f"cannot start {mode.name!r}: {obstacle}")
        self._advance(Event.ENABLE if mode.kind.powered else Event.ENABLE_UNPOWERED, mode.name)
        self._hand_to(law, standby)
        self._announce("mode", None)

    def retune(self, mode: Mode, law: Law, standby: Law | None) -> None:
        """Take new settings for a mode. The state stays as it is."""
        self.modes[mode.name] = mode
        if mode.name == self.mode:
            self._hand_to(law, standby)
        elif mode.name == self.fallback:
            self._standby = law

    def disable(self) -> None:
        """Lower the arm, even from a hold, and turn the outputs off."""
        self.halts += 1
        was_in_charge = self.law_in_charge
        self._advance(Event.DISABLE, IDLE)
        if was_in_charge:
            if self.outputs_on:
                self.crossfade.fade_to(self._safe_state)
            self._announce("mode", None)

    def trip(self, alarm: Alarm) -> None:
        """Latch a fault. The first cause is the one kept."""
        is_first = self.state is not State.FAULT
        if is_first or alarm.name == "stop":
            self.halts += 1
        self._advance(Event.TRIP, IDLE)
        self.crossfade.cut_to(self._safe_state)  # the law may be what failed
        if is_first:
            self._announce("fault", alarm)

    def reset(self) -> None:
        if self.cause is not None:
            self._advance(Event.RESET, self.mode)
            self._announce("reset", None)

    def reconnected(self, streams: Sequence[Stream]) -> None:
        self._sensors.wait_for_samples(streams)
        self._checks.forget(streams)

    def resume(self, condition: Condition, mode: str, cause: Alarm | None) -> None:
        """Take up a recorded run in the middle."""
        self._become(condition, mode)
        self.cause = cause
        if self.law_in_charge:
            self.law, self._standby = self.prepare(self.modes[mode])
            self.crossfade.cut_to(self._source(self.law))

    def _suspect(self, suspicion: Suspicion) -> None:
        if not self.outputs_on or self.is_blind:  # what the watches find rests on the encoders
            return
        if suspicion.may_be_locked and not (self.law_in_charge and self.modes[self.mode].inputs):
            return
        self.trip(suspicion.alarm)
        if suspicion.blinds:
            self._lose_position()
        if suspicion.lets_go and self.outputs_on:
            self._advance(Event.LET_GO, IDLE)
            if suspicion.alarm != self.cause:
                self._events.add("let_go", problem=str(suspicion.alarm))

    def _lose_position(self) -> None:
        if self.outputs_on:
            self._safe_state.blind = True
            self._advance(Event.LOSE_POSITION, self.mode)

    def _review_emg(self) -> None:
        muscles = self._muscles
        if not muscles.good and self.uses_emg:
            assert self._standby is not None
            if not self.modes[self.fallback].kind.powered:
                self._advance(Event.ENABLE_UNPOWERED, self.fallback)
            self._advance(Event.BAD_EMG, self.fallback)
            self._hand_to(self._standby, None)
            self._announce("degraded", muscles.alarm())
        if muscles.good != self._emg_was_good and muscles.settled:
            self._emg_was_good = muscles.good
            self._events.add("emg", problem=None if muscles.good else str(muscles.alarm()))

    def _advance(self, event: Event, mode: str) -> None:
        """The only way in which the state or the motors change."""
        before = Condition(self.state, self.motors)
        self._become(advance(before, event, self._safe_state.action), mode)
        if self.motors is Motors.OFF and not self.law_in_charge:
            self.crossfade.cut_to(self._safe_state)
        if self.motors is before.motors:
            return
        if self.motors is Motors.HOLDING:
            self._safe_state.hold()
        elif self.motors is Motors.LOWERING:
            self._safe_state.lower()
        elif self.motors is Motors.OFF:
            self._safe_state.end()

    def _become(self, condition: Condition, mode: str) -> None:
        self.state, self.motors = condition
        self.mode = mode
        self.codes = (float(list(State).index(self.state)), float(self.mode_names.index(mode)))
        """The state and the mode as numbers, for telemetry."""
        if mode == IDLE:
            self.law = None

    def _hand_to(self, law: Law, standby: Law | None) -> None:
        self.law = law
        self._standby = standby
        self.crossfade.fade_to(self._source(law))

    def _source(self, law: Law) -> Law | Unpowered:
        return law if self.motors is Motors.POWERED else Unpowered(law, len(self._command))

    def _announce(self, event: str, cause: Alarm | None) -> None:
        self.cause = cause
        if cause:
            self._events.add(event, cause=cause.name, detail=cause.detail, mode=self.mode)
        else:
            self._events.add(event, mode=self.mode, state=self.state.value)
