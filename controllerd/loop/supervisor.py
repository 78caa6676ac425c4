"""Turns checks and commands into events for the state machine, and acts on its answer."""

from collections.abc import Sequence
from functools import partial

from controllerd.config.profile import IDLE
from controllerd.errors import BadInput, Failure, listed, suggest
from controllerd.hal import Stream
from controllerd.hal.signals import Signals
from controllerd.laws.base import Law
from controllerd.loop.crossfade import Crossfade, Unpowered
from controllerd.loop.devices import Devices
from controllerd.loop.events import Events
from controllerd.loop.modes import Mode
from controllerd.loop.muscles import Muscles
from controllerd.loop.sensors import Sensors
from controllerd.safety.checks import Checks
from controllerd.safety.safe_state import SafeState
from controllerd.safety.state_machine import Alarm, Condition, Event, Motors, State, advance
from controllerd.safety.watches.base import Watch
from controllerd.steps import Fused, nothing


class Supervisor:
    replay_state = ("law", "standby", "safe_state", "checks", "watches", "emg_was_good")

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
        signals: Signals,
    ) -> None:
        self.modes = modes
        self.mode_names = [IDLE, *modes]
        self.fallback = fallback
        self.law: Law | None = None
        """The present mode's."""
        self.standby: Law | None = None
        """The fallback's law, made ready for when the EMG goes bad."""
        self.safe_state = safe_state
        self.crossfade = crossfade
        self.checks = checks
        self.watches = watches
        self._devices = devices
        self._sensors = sensors
        self._muscles = muscles
        self._events = events
        self._command = signals["command"]
        self._moment = signals.moment
        self.cause: Alarm | None = None
        self.halts = 0
        """Counts stops, faults and `idle`s, so that a command begun before one can stand down."""
        self.emg_was_good = True
        self._become(Condition(), IDLE)
        checks.verdict.then(self._fail)
        self._review = Fused(
            *checks.steps,
            *(watch.step.then(partial(self._suspect, watch)) for watch in watches),
            safe_state.remembering,
        )
        self.restraints = [step for watch in watches for step in watch.restraints(crossfade.wish)]
        """What the watches take off the wish, before the limiter sees it."""

    @property
    def law_in_charge(self) -> bool:
        return self.mode != IDLE

    @property
    def uses_emg(self) -> bool:
        return self.law_in_charge and self.modes[self.mode].uses_emg

    @property
    def is_blind(self) -> bool:
        return self._moment.is_blind

    # On every tick

    def review(self) -> None:
        """Run the checks and the watches, before the law does."""
        if missed := self._moment.missed:
            self.crossfade.skip(missed)
            self.safe_state.skip(missed)
        if self._devices.alarm and self.state is not State.FAULT:
            self.trip(self._devices.alarm)
        self._review()
        if not (self._muscles.trust.is_good and self.emg_was_good):
            self._review_emg()

    def run_law(self) -> None:
        """Set the wish, from the laws or the safe state. It may turn the outputs off."""
        self.crossfade.step()
        if self._moment.is_powered:
            return
        if self.motors is Motors.LOWERING and self.safe_state.finished:
            self._advance(Event.FINISH, self.mode)
        # The slew limit can hold the command back, and cutting it then would be a step.
        if self.motors is Motors.FADING and not (self.crossfade.outgoing or self._command.any()):
            self._advance(Event.FINISH, self.mode)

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
        if failed := self.checks.failed:
            return f"{self.checks.alarm(failed)}; mend that first"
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
            self.standby = law

    def disable(self) -> None:
        """Lower the arm, even from a hold, and turn the outputs off."""
        self.halts += 1
        was_in_charge = self.law_in_charge
        self._advance(Event.DISABLE, IDLE)
        if was_in_charge:
            if self.outputs_on:
                self.crossfade.fade_to(self.safe_state)
            self._announce("mode", None)

    def trip(self, alarm: Alarm) -> None:
        """Latch a fault. The first cause is the one kept."""
        is_first = self.state is not State.FAULT
        if is_first or alarm.name == "stop":
            self.halts += 1
        self._advance(Event.TRIP, IDLE)
        self.crossfade.cut_to(self.safe_state)  # the law may be what failed
        if is_first:
            self._announce("fault", alarm)

    def reset(self) -> None:
        if self.cause is not None:
            self._advance(Event.RESET, self.mode)
            self._announce("reset", None)

    def reconnected(self, streams: Sequence[Stream]) -> None:
        self._sensors.wait_for_samples(streams)
        self.checks.forget(streams)

    def resume(self, condition: Condition, mode: str, cause: Alarm | None) -> None:
        """Take up a recorded run in the middle."""
        self._become(condition, mode)
        self.cause = cause
        if self.law_in_charge:
            self.law, self.standby = self.prepare(self.modes[mode])
            self.crossfade.cut_to(self._source(self.law))

    def stop_watching(self) -> None:
        """For the replay of a recording that was made before there were watches."""
        for step in (*(watch.step for watch in self.watches), *self.restraints):
            step.become(nothing())

    def _fail(self, _: int) -> None:
        failed = self.checks.failed
        assert failed is not None
        a_law_runs = self.law_in_charge or self.crossfade.outgoing
        if self.state is not State.FAULT and (failed.when_idle or a_law_runs):
            self.trip(self.checks.alarm(failed))
        if failed.blinds:
            self._lose_position()

    def _suspect(self, watch: Watch, found: int) -> None:
        if (suspicion := watch.explain(found, self.motors)) is None:
            return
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
            self._moment.is_blind = True
            self._advance(Event.LOSE_POSITION, self.mode)

    def _review_emg(self) -> None:
        muscles = self._muscles
        if not muscles.good and self.uses_emg:
            assert self.standby is not None
            if not self.modes[self.fallback].kind.powered:
                self._advance(Event.ENABLE_UNPOWERED, self.fallback)
            self._advance(Event.BAD_EMG, self.fallback)
            self._hand_to(self.standby, None)
            self._announce("degraded", muscles.alarm())
        if muscles.good != self.emg_was_good and muscles.settled:
            self.emg_was_good = muscles.good
            self._events.add("emg", problem=None if muscles.good else str(muscles.alarm()))

    def _advance(self, event: Event, mode: str) -> None:
        """The only way in which the state or the motors change."""
        before = Condition(self.state, self.motors)
        self._become(advance(before, event, self.safe_state.action), mode)
        if self.motors is Motors.OFF and not self.law_in_charge:
            self.crossfade.cut_to(self.safe_state)
        if self.motors is before.motors:
            return
        if self.motors is Motors.HOLDING:
            self.safe_state.hold()
        elif self.motors is Motors.LOWERING:
            self.safe_state.lower()
        elif self.motors is Motors.OFF:
            self.safe_state.end()
            self._moment.is_blind = False

    def _become(self, condition: Condition, mode: str) -> None:
        self.state, self.motors = condition
        self.mode = mode
        moment = self._moment
        self.outputs_on = moment.is_on = self.motors is not Motors.OFF
        moment.is_powered = self.motors is Motors.POWERED
        moment.is_lowering = self.motors is Motors.LOWERING
        moment.in_safe_state = self.motors in (Motors.HOLDING, Motors.LOWERING)
        moment.state = list(State).index(self.state)
        moment.mode = self.mode_names.index(mode)
        if mode == IDLE:
            self.law = None

    def _hand_to(self, law: Law, standby: Law | None) -> None:
        self.law = law
        self.standby = standby
        self.crossfade.fade_to(self._source(law))

    def _source(self, law: Law) -> Law | Unpowered:
        return law if self.motors is Motors.POWERED else Unpowered(law, len(self._command))

    def _announce(self, event: str, cause: Alarm | None) -> None:
        self.cause = cause
        if cause:
            self._events.add(event, cause=cause.name, detail=cause.detail, mode=self.mode)
        else:
            self._events.add(event, mode=self.mode, state=self.state.value)
