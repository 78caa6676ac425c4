"""What each command does. Slow work goes to a thread; the change itself lands between two ticks."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any

from controllerd.config.profile import IDLE, Profile
from controllerd.daemon import queries
from controllerd.daemon.precompile import precompile
from controllerd.daemon.requests import checked
from controllerd.errors import BadInput, Failure, suggest
from controllerd.hal import Cue
from controllerd.loop.muscles import Prepared
from controllerd.loop.tick import Controller
from controllerd.myoprocessors.model import LEVELS, read_model
from controllerd.recording.changes import Changes
from controllerd.recording.recordings import Recordings
from controllerd.safety.state_machine import Alarm, State
from controllerd.settings import validated

MOMENT_S = 1e-4
MAX_MARK = 1000
MAX_FADING = 2
MAX_LOAD_MB = 2
"""Parsing holds the interpreter, and so the tick, for a few milliseconds a megabyte."""
SILENT_S = 0.5
RECHECK_S = 0.02
NOTES = ("trial", "answer", "result")

Reply = dict[str, Any]


class Commands:
    def __init__(
        self, controller: Controller, simulated: bool, status: Callable[[], Reply]
    ) -> None:
        self._controller, self._supervisor = controller, controller.supervisor
        self._simulated, self._status = simulated, status
        # An unpaced simulation replaces these two.
        self.offload: Callable[..., Awaitable[Any]] = asyncio.to_thread
        self.sleep: Callable[[float], Awaitable[None]] = asyncio.sleep
        self._changing = asyncio.Lock()
        self._compiled = {LEVELS, controller.muscles.model and controller.muscles.model.kind}
        self.changes = Changes(controller)
        self.recordings = Recordings(controller, self.changes, simulated)
        self.shutting_down = asyncio.Event()

    async def handle(self, request: Any) -> Reply:
        name, arguments = checked(request)
        return await getattr(self, name)(**arguments) or self._status()

    def condition(self) -> Reply:
        more = {"simulated": self._simulated, "recording": self.recordings.status()}
        return queries.condition(self._controller) | more

    async def status(self) -> None:
        pass

    async def describe(self) -> Reply:
        return await self.offload(queries.description, self._controller) | self._status()

    async def signals(self, names: list[Any]) -> Reply:
        return queries.signals(self._controller, names)

    async def stop(self) -> None:
        self.changes.trip(Alarm("stop", "emergency stop from the control socket"))

    async def shutdown(self) -> None:
        self.shutting_down.set()

    async def mark(self, text: str) -> None:
        if len(text) > MAX_MARK:
            raise BadInput(f"a mark has {MAX_MARK} characters at most; shorten it")
        self._controller.events.add("mark", text=text)

    async def note(self, event: str, details: Reply) -> None:
        if event not in NOTES:
            raise BadInput(f"unknown note {event[:60]!r}; {suggest(event, NOTES)}")
        self._controller.events.add(event, details=details)

    async def cue(self, cue: Reply) -> None:
        shown = validated(Cue, cue, "cue")
        self.changes.show(shown, await self.offload(self._controller.targets.prepare, shown))

    async def mode(
        self, name: str, only_from: str | None = None, despite_bad_emg: bool = False
    ) -> None:
        supervisor, muscles = self._supervisor, self._controller.muscles
        if name == IDLE:
            self.changes.disable()
            return
        halts = supervisor.halts
        async with self._change():
            mode = supervisor.find(name)
            laws = await self.offload(supervisor.prepare, mode)
            if (obstacle := supervisor.obstacle(mode)) is None:
                if supervisor.halts != halts or self.shutting_down.is_set():
                    obstacle = "the rig was halted meanwhile; ask again if you still want it"
                elif only_from not in (None, supervisor.mode):
                    obstacle = f"the rig is no longer in {only_from!r}"
                elif mode.uses_emg and not (muscles.good or despite_bad_emg):
                    obstacle = str(muscles.alarm())
            if obstacle:
                raise Failure(f"cannot start {name!r}: {obstacle}")
            self.changes.enable(mode, *laws)

    async def set(self, key: str, value: Any) -> None:
        supervisor = self._supervisor
        async with self._change():
            name, _, parameter = key.removeprefix("modes.").rpartition(".")
            if key.partition(".")[0] in Profile.model_fields.keys() - {"modes", *supervisor.modes}:
                raise BadInput(
                    f"{key!r} cannot change while running; only a mode's settings can. "
                    "Edit the profile and restart"
                )
            name = name or supervisor.mode
            if name not in supervisor.modes:
                advice = suggest(name, supervisor.modes)
                raise BadInput(f"the mode {name!r} has no settings; write MODE.SETTING, {advice}")
            mode = supervisor.modes[name].changed({parameter: value})
            if name == supervisor.mode and mode.uses_emg:
                self._controller.muscles.check_fit_to_assist(mode.inputs)
            self.changes.retune(mode, *await self.offload(supervisor.prepare, mode))
            self._controller.events.add("set", key=f"{name}.{parameter}", value=value)

    async def load(self, path: str) -> None:
        supervisor = self._supervisor
        async with self._change():
            prepared, text = await self.offload(self._prepare_model, Path(path))
            if supervisor.uses_emg:
                needs = supervisor.modes[supervisor.mode].inputs
                self._controller.muscles.check_fit_to_assist(needs, prepared)
            self.changes.load(prepared, text)
            self._controller.events.add("load", path=path)

    async def reset(self) -> None:
        controller, halts = self._controller, self._supervisor.halts
        async with self._change():
            faulted, since = self._supervisor.state is State.FAULT, controller.events.now - SILENT_S
            if faulted and controller.devices.motor_is_out(since):
                self.changes.disable()  # it must not come back on, in the middle of a lowering
                halts += 1
                while self._supervisor.enabled:
                    await self.sleep(RECHECK_S)
            if faulted or not controller.muscles.good:
                await self._reconnect(since)
            if self._supervisor.halts != halts:
                raise Failure("the rig was halted again meanwhile; `reset` once more")
            self.changes.reset()
            await self.sleep(RECHECK_S)
            if self._supervisor.state is State.FAULT:
                raise Failure(f"the fault came back ({self._supervisor.cause}); remove its cause")

    async def record(self, action: str, path: str | None = None, label: str = "") -> Reply:
        if action == "start":
            async with self._change():
                recorder = await self.offload(self.recordings.prepare, path and Path(path), label)
                # A sleep ends just after a tick, which leaves the snapshot most of a period.
                await self.sleep(MOMENT_S)
                while self._supervisor.crossfade.outgoing:  # a replay cannot begin inside a fade
                    await self.sleep(RECHECK_S)
                self.recordings.begin(recorder)
        elif action == "stop":
            recorder = self.recordings.end()
            if problem := await self.offload(recorder.finish):
                raise Failure(problem)
        else:
            raise BadInput(f"unknown action {action[:60]!r}; {suggest(action, ('start', 'stop'))}")
        return self._status() | {"path": str(recorder.path)}

    def _prepare_model(self, path: Path) -> tuple[Prepared, str]:
        model, muscles = read_model(path, MAX_LOAD_MB), self._controller.muscles
        if model.kind not in self._compiled:
            precompile(path)
        prepared = muscles.prepare(model)
        self._compiled.add(model.kind)
        return prepared, model.model_dump_json()

    async def _reconnect(self, since: float) -> None:
        devices = self._controller.devices
        if devices.drop_silent(since, driving=self._supervisor.enabled):
            absent = devices.absent_streams()
            await self.offload(devices.connect)
            self.changes.reconnected(absent)

    @asynccontextmanager
    async def _change(self) -> AsyncIterator[None]:
        """One change at a time, and never so many that their fades crowd the tick."""
        async with self._changing:
            while len(self._supervisor.crossfade.outgoing) > MAX_FADING:
                await self.sleep(RECHECK_S)
            yield
