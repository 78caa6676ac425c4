"""What each command does. Slow work goes to a thread; the change itself lands between two ticks."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any

from controllerd.errors import BadInput, Failure, listed, suggest
from controllerd.myoprocessors.model import read_model
from controllerd.runtime.muscles import Prepared
from controllerd.runtime.precompile import precompile
from controllerd.runtime.profile import IDLE, Profile
from controllerd.runtime.tick import Controller
from controllerd.safety.state_machine import Alarm, State

MAX_MARK = 1000
MAX_FADING = 2
MAX_LOAD_MB = 2
"""Parsing holds the interpreter, and so the tick, for a few milliseconds a megabyte."""
SILENT_S = 0.5
RECHECK_S = 0.02


class Commands:
    def __init__(self, controller: Controller, status: Callable[[], dict[str, Any]]) -> None:
        self._controller, self._supervisor = controller, controller.supervisor
        self._status = status
        self._changing = asyncio.Lock()
        self.shutting_down = asyncio.Event()
        self._table: dict[str, tuple[Callable[..., Awaitable[None]], tuple[str, ...]]] = {
            "status": (self.status, ()),
            "mode": (self.mode, ("name",)),
            "set": (self.set, ("key", "value")),
            "load": (self.load, ("path",)),
            "mark": (self.mark, ("text",)),
            "stop": (self.stop, ()),
            "reset": (self.reset, ()),
            "shutdown": (self.shutdown, ()),
        }

    async def handle(self, request: Any) -> dict[str, Any]:
        name = request.get("command") if isinstance(request, dict) else None
        if not isinstance(name, str):
            raise BadInput('no command is named; send an object such as {"command": "status"}')
        if name not in self._table:
            raise BadInput(f"unknown command {name[:60]!r}; {suggest(name, self._table)}")
        action, keys = self._table[name]
        if name != "stop" and set(request) != {"command", *keys}:  # no flaw may hold up a stop
            raise BadInput(f"`{name}` takes {listed(keys) or 'no other keys'}; send just those")
        for key in keys:
            if key != "value" and not isinstance(request[key], str):
                raise BadInput(f"the {key} of `{name}` must be a string; quote it")
        await action(*(request[key] for key in keys))
        return self._status()

    async def status(self) -> None:
        pass

    async def stop(self) -> None:
        self._supervisor.trip(Alarm("stop", "emergency stop from the control socket"))

    async def shutdown(self) -> None:
        self.shutting_down.set()

    async def mark(self, text: str) -> None:
        if len(text) > MAX_MARK:
            raise BadInput(f"a mark has {MAX_MARK} characters at most; shorten it")
        self._controller.events.add("mark", text=text)

    async def mode(self, name: str, despite_bad_emg: bool = False) -> None:
        supervisor, muscles = self._supervisor, self._controller.muscles
        if name == IDLE:
            supervisor.disable()
            return
        halts = supervisor.halts
        async with self._change():
            mode = supervisor.find(name)
            laws = await asyncio.to_thread(supervisor.prepare, mode)
            if (obstacle := supervisor.obstacle(mode)) is None:
                if supervisor.halts != halts or self.shutting_down.is_set():
                    obstacle = "the rig was halted meanwhile; ask again if you still want it"
                elif mode.uses_emg and not (muscles.good or despite_bad_emg):
                    obstacle = str(muscles.alarm())
            if obstacle:
                raise Failure(f"cannot start {name!r}: {obstacle}")
            supervisor.enable(mode, *laws)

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
            mode = supervisor.modes[name].changed(parameter, value)
            supervisor.retune(mode, *await asyncio.to_thread(supervisor.prepare, mode))
            self._controller.events.add("set", key=f"{name}.{parameter}", value=value)

    async def load(self, path: str) -> None:
        muscles = self._controller.muscles
        async with self._change():
            prepared = await asyncio.to_thread(self._prepare_model, Path(path))
            if self._supervisor.uses_emg:
                muscles.check_fit_to_assist(prepared.model)
            muscles.use(prepared)
            self._controller.events.add("load", path=path)

    async def reset(self) -> None:
        controller, halts = self._controller, self._supervisor.halts
        async with self._change():
            if self._supervisor.state is State.FAULT or not controller.muscles.good:
                await self._reconnect()
            if self._supervisor.halts != halts:
                raise Failure("the rig was halted again meanwhile; `reset` once more")
            self._supervisor.reset()
            await asyncio.sleep(RECHECK_S)
            if self._supervisor.state is State.FAULT:
                raise Failure(f"the fault came back ({self._supervisor.cause}); remove its cause")

    def _prepare_model(self, path: Path) -> Prepared:
        model, muscles = read_model(path, MAX_LOAD_MB), self._controller.muscles
        if muscles.model is None or model.kind != muscles.model.kind:
            precompile(path)
        return muscles.prepare(model)

    async def _reconnect(self) -> None:
        devices = self._controller.devices
        since = self._controller.events.now - SILENT_S
        if devices.drop_silent(since, driving=self._supervisor.law_in_charge):
            absent = devices.absent_streams()
            await asyncio.to_thread(devices.connect)
            self._controller.sensors.wait_for_samples(absent)

    @asynccontextmanager
    async def _change(self) -> AsyncIterator[None]:
        """One change at a time, and never so many that their fades crowd the tick."""
        async with self._changing:
            while len(self._supervisor.crossfade.outgoing) > MAX_FADING:
                await asyncio.sleep(RECHECK_S)
            yield
