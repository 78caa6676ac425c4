"""What each command does. Slow work goes to a thread; the change itself lands between two ticks."""

import asyncio
import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from controllerd.config.profile import IDLE, Profile
from controllerd.daemon import homing, queries, requests
from controllerd.daemon.host import Host
from controllerd.daemon.leases import Leases
from controllerd.daemon.precompile import precompile
from controllerd.daemon.turns import RECHECK_S, Ticket, Turns
from controllerd.errors import BadInput, Failure, suggest
from controllerd.hal import Cue
from controllerd.loop.carry import Carry
from controllerd.loop.muscles import Prepared
from controllerd.loop.tick import Controller
from controllerd.myoprocessors.model import LEVELS, read_model
from controllerd.recording.changes import Changes
from controllerd.recording.recordings import Recordings
from controllerd.safety.state_machine import Alarm, State
from controllerd.settings import validated

MOMENT_S = 1e-4
MAX_LOAD_MB = 2
"""Parsing holds the interpreter, and so the tick, for a few milliseconds a megabyte."""
SILENT_S = 0.5
SCREEN_S = 1.5
UNATTENDED_S = 1.0
"""A script may send a change and hang up. Unless it is a mode, it has this long to land."""
STOP = Alarm("stop", "emergency stop from the control socket")

Reply = dict[str, Any]


class Commands:
    """Each command is the method of its name. It takes the request and its ticket."""

    def __init__(
        self,
        controller: Controller,
        simulated: bool,
        status: Callable[[], Reply],
        host: Host | None = None,
    ) -> None:
        self._controller = controller
        self._supervisor = controller.supervisor
        self._simulated = simulated
        self._status = status
        self._host = host or Host()
        self._turns = Turns(controller.supervisor, self._host)
        self._leases = Leases(controller.events)
        self._compiled = {LEVELS, controller.muscles.model and controller.muscles.model.kind}
        self._screen_seen = -math.inf
        self.changes = Changes(controller)
        self.recordings = Recordings(controller, self.changes, simulated)
        self.shutting_down = asyncio.Event()

    async def handle(self, data: Any, client_is_there: Callable[[], bool] = lambda: True) -> Reply:
        request = requests.checked(data)
        now = self._host.now()
        ticket = Ticket(
            client_is_there,
            deadline=now + getattr(request, "deadline_s", math.inf),
            unattended_until=-math.inf if request.command == "mode" else now + UNATTENDED_S,
            halts=self._supervisor.halts,
        )
        return await getattr(self, request.command)(request, ticket) or self._status()

    def condition(self) -> Reply:
        return queries.condition(self._controller) | {
            "leased": self._supervisor.law_in_charge and self._leases.mode_holder is not None,
            "simulated": self._simulated,
            "recording": self.recordings.status(),
            "screen": self._controller.events.now - self._screen_seen < SCREEN_S,
        }

    def end_lapsed_leases(self) -> None:
        """After each tick."""
        for number in self._leases.lapsed():
            if self._let_go(number):
                self._controller.events.add("lease", problem="its holder has gone silent")
                self._end_cue()
            self._host.spawn(self._undo_settings())

    async def start_in(self, name: str) -> None:
        """For `run --mode`. Any halt overrules it. On bad EMG it degrades, and so says why."""
        request = requests.Mode(command="mode", name=name, only_from=IDLE)
        await self._switch(request, Ticket(halts=0), despite_bad_emg=True)

    # These never wait for a turn.

    async def status(self, *_: object) -> None:
        pass

    async def describe(self, *_: object) -> Reply:
        return await self._host.offload(queries.description, self._controller) | self._status()

    async def signals(self, request: requests.Signals, _: Ticket) -> Reply:
        return queries.signals(self._controller, request.names)

    async def readings(self, *_: object) -> Reply:
        return await self._host.offload(queries.sensor_readings, self._controller)

    async def stop(self, *_: object) -> None:
        self.changes.trip(STOP)

    async def shutdown(self, *_: object) -> None:
        self.shutting_down.set()

    async def mark(self, request: requests.Mark, _: Ticket) -> None:
        self._controller.events.add("mark", text=request.text)

    async def note(self, request: requests.Note, _: Ticket) -> None:
        self._controller.events.add(request.event, details=request.details)

    async def cue(self, request: requests.Show, _: Ticket) -> None:
        cue = validated(Cue, request.cue, "cue")
        self.changes.show(cue, await self._host.offload(self._controller.targets.prepare, cue))

    async def screen(self, *_: object) -> None:
        """A participant's screen is showing live data. A protocol pauses when this ceases."""
        self._screen_seen = self._controller.events.now

    async def lease(self, request: requests.TakeLease, _: Ticket) -> Reply:
        return self._status() | {"lease": self._leases.take(request.seconds)}

    async def renew(self, request: requests.OfLease, _: Ticket) -> None:
        self._leases.renew(request.lease)

    # These do. What turns the motors off is done before that.

    async def release(self, request: requests.Release, _: Ticket) -> None:
        if request.keep_mode and self._leases.mode_holder == request.lease:
            self._leases.mode_holder = None
        self._let_go(request.lease)
        await self._undo_settings()

    async def mode(self, request: requests.Mode, ticket: Ticket) -> None:
        if request.name == IDLE:
            self.changes.disable()
            return
        with self._leases.kept_alive(request.lease):
            await self._switch(request, ticket, despite_bad_emg=False)

    async def set(self, request: requests.Set, ticket: Ticket) -> None:
        with self._leases.kept_alive(request.lease):
            async with self._turns.take(ticket):
                name, setting = self._find_setting(request.key)
                await self._retune(name, {setting: request.value}, ticket, request.lease)

    async def load(self, request: requests.Load, ticket: Ticket) -> None:
        supervisor = self._supervisor
        async with self._turns.take(ticket):
            prepared = await self._host.offload(self._prepare_model, Path(request.path))
            self._confirm(ticket)
            if supervisor.uses_emg:
                needs = supervisor.modes[supervisor.mode].inputs
                self._controller.muscles.check_fit_to_assist(needs, prepared)
            self.changes.load(prepared)
            self._controller.events.add("load", path=request.path)

    async def reset(self, _: requests.Change, ticket: Ticket) -> None:
        controller, supervisor = self._controller, self._supervisor
        async with self._turns.take(ticket):
            faulted = supervisor.state is State.FAULT
            since = controller.events.now - SILENT_S
            if faulted and controller.devices.vital_is_out(since):
                self.changes.disable()  # no motor or sensor is reopened with the outputs on
                ticket.halts += 1
                while supervisor.outputs_on:
                    await self._host.sleep(RECHECK_S)
            if faulted or not controller.muscles.good:
                await self._reconnect(since)
            if supervisor.halts != ticket.halts:
                raise Failure("the rig was halted again meanwhile; `reset` once more")
            self._confirm(ticket)
            self.changes.reset()
            await self._host.sleep(RECHECK_S)
            if supervisor.state is State.FAULT:
                raise Failure(f"the fault came back ({supervisor.cause}); remove its cause")

    async def home(self, request: requests.Home, ticket: Ticket) -> Reply:
        controller = self._controller
        async with self._turns.take(ticket):  # so no mode can start meanwhile
            encoders = homing.encoders_to_home(controller, request.joints)
            homing.check_idle(controller)
            since = controller.events.now
            await self._host.sleep(homing.STILL_S)
            self._confirm(ticket)
            homing.check_idle(controller)
            errors = {name: homing.error_at_rest(controller, name, since) for name in encoders}
            for name, error_rad in errors.items():
                self.changes.home(name, error_rad)
            await self._host.sleep(homing.SETTLE_S)
        homes = {name: controller.devices.incremental[name].homes_rad[name] for name in encoders}
        homed = {name: round(math.degrees(angle), 9) for name, angle in homes.items()}
        return self._status() | {"homed": homed}

    async def record(self, request: requests.Record, ticket: Ticket) -> Reply:
        if request.action == "stop":
            return await self._stop_recording()
        async with self._turns.take(ticket):
            path = Path(request.path) if request.path else None
            recorder = await self._host.offload(self.recordings.prepare, path, request.label)
            # A sleep ends just after a tick, which leaves the snapshot most of a period.
            await self._host.sleep(MOMENT_S)
            while self._supervisor.crossfade.outgoing:  # a replay cannot begin inside a fade
                await self._host.sleep(RECHECK_S)
            self.recordings.begin(recorder)
        return self._status() | {"path": str(recorder.path)}

    async def _switch(self, request: requests.Mode, ticket: Ticket, despite_bad_emg: bool) -> None:
        """The only way to turn the motors on."""
        supervisor, muscles = self._supervisor, self._controller.muscles
        async with self._turns.take(ticket):
            mode = supervisor.find(request.name)
            laws = await self._host.offload(supervisor.prepare, mode)
            self._confirm(ticket, request.lease)
            if (obstacle := supervisor.obstacle(mode)) is None:
                if supervisor.halts != ticket.halts or self.shutting_down.is_set():
                    obstacle = "the rig was halted meanwhile; ask again if you still want it"
                elif request.only_from not in (None, supervisor.mode):
                    obstacle = f"the rig is no longer in {request.only_from!r}"
                elif mode.uses_emg and not (muscles.good or despite_bad_emg):
                    obstacle = str(muscles.alarm())
            if obstacle:
                raise Failure(f"cannot start {mode.name!r}: {obstacle}")
            self._leases.mode_holder = request.lease
            self.changes.enable(mode, *laws)

    def _confirm(self, ticket: Ticket, lease: int | None = None) -> None:
        self._turns.confirm(ticket)
        if lease is not None:
            self._leases.renew(lease)  # it may have been released meanwhile

    def _find_setting(self, key: str) -> tuple[str, str]:
        modes = self._supervisor.modes
        if key.partition(".")[0] in Profile.model_fields.keys() - {"modes", *modes}:
            raise BadInput(
                f"{key!r} cannot change while running; only a mode's settings can. "
                "Edit the profile and restart"
            )
        name, _, setting = key.removeprefix("modes.").rpartition(".")
        name = name or self._supervisor.mode
        if name not in modes:
            advice = suggest(name, modes)
            raise BadInput(f"the mode {name!r} has no settings; write MODE.SETTING, {advice}")
        return name, setting

    async def _retune(
        self, name: str, values: Mapping[str, Any], ticket: Ticket, lease: int | None
    ) -> None:
        supervisor = self._supervisor
        before = supervisor.modes[name]
        mode = before.changed(values)
        if name == supervisor.mode and mode.uses_emg:
            self._controller.muscles.check_fit_to_assist(mode.inputs)
        law, standby = await self._host.offload(supervisor.prepare, mode)
        carry = await self._host.offload(Carry, before, mode)
        self._confirm(ticket, lease)
        if name == supervisor.mode and supervisor.law:
            carry.apply(supervisor.law, law)
        self.changes.retune(mode, law, standby)
        originals = before.settings.model_dump(mode="json")
        for setting, value in values.items():
            self._leases.note_setting(name, setting, originals.get(setting), lease)
            self._controller.events.add("set", key=f"{name}.{setting}", value=value)

    def _let_go(self, lease: int) -> bool:
        """End a lease. Returns whether it held the mode, which then gives way to `idle`."""
        self._leases.end(lease)
        held_mode = self._leases.mode_holder == lease and self._supervisor.law_in_charge
        if held_mode:
            self.changes.disable()
        return held_mode

    def _end_cue(self) -> None:
        """Or the wearer would go on following the prompt of a protocol that has died."""
        targets = self._controller.targets
        if targets.cue and targets.cue.protocol:
            end = Cue(kind="end", protocol=targets.cue.protocol)
            self.changes.show(end, targets.prepare(end))

    async def _undo_settings(self) -> None:
        if self._leases.settings_to_undo():
            ticket = Ticket()
            async with self._turns.take(ticket):
                for name, values in self._leases.settings_to_undo().items():
                    await self._retune(name, values, ticket, lease=None)

    def _prepare_model(self, path: Path) -> Prepared:
        model = read_model(path, MAX_LOAD_MB)
        if model.kind not in self._compiled:
            precompile(path)
        prepared = self._controller.muscles.prepare(model)
        self._compiled.add(model.kind)
        return prepared

    async def _reconnect(self, since: float) -> None:
        devices = self._controller.devices
        if devices.drop_silent(since, driving=self._supervisor.outputs_on):
            absent = devices.absent()  # now: one that is lost later may be in mid-lowering
            await self._host.offload(devices.connect, absent)
            self.changes.reconnected([s for device in absent for s in device.driver.streams])

    async def _stop_recording(self) -> Reply:
        cue = self._controller.targets.cue
        recorder = self.recordings.end()
        if problem := await self._host.offload(recorder.finish):
            raise Failure(problem)
        reply = self._status() | {"path": str(recorder.path)}
        if cue and cue.protocol and cue.kind != "end":
            reply["warning"] = f"the protocol {cue.protocol!r} is not over, and now goes unrecorded"
        return reply
