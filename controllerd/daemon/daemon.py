"""The live process: the paced tick, and everything that runs between ticks.

Whatever fails here, the outputs end up off. While ticks go on, a failure latches a fault, and the
safe state lowers the arm. If the ticks themselves fail or hang, the devices are cut at once.
"""

import asyncio
import math
import signal
import threading
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from controllerd.config.profile import IDLE
from controllerd.daemon.commands import STOP, Commands
from controllerd.daemon.deadman import Deadman
from controllerd.daemon.heat import HeatMemory
from controllerd.daemon.logs import LogSink
from controllerd.daemon.lsl import source_id
from controllerd.daemon.outlets import Outlets
from controllerd.daemon.pacer import Pacer
from controllerd.daemon.queries import description
from controllerd.daemon.realtime import go_realtime, raise_workers, settle_interpreter
from controllerd.daemon.server import Server
from controllerd.daemon.socket_file import SocketFile
from controllerd.daemon.watchdog import Watchdog
from controllerd.errors import MISHAPS, Failure
from controllerd.hal import clock
from controllerd.loop.sensors import START_UP_S
from controllerd.loop.tick import Controller
from controllerd.safety.state_machine import Alarm, State

# Suspending would freeze the loop with the motors on, so Ctrl-Z shuts down too.
ENDING_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGTSTP)
POLL_S = 0.01
FLUSH_S = 0.1
"""For liblsl's threads to send the last samples."""
OVERTIME_S = 1.0
"""How much longer than the safe state's own time a shutdown waits for it."""
LEVELS = {"fault": "error", "degraded": "warning"}


class Daemon:
    def __init__(self, controller: Controller, socket_file: SocketFile, simulated: bool) -> None:
        self._controller = controller
        self._socket_file = socket_file
        self._simulated = simulated
        loop = controller.profile.loop
        self._pacer = Pacer(1 / loop.rate_hz, loop.spin_us / 1e6, controller.tick, self._after_tick)
        self._publish_every = max(1, round(controller.profile.lsl.publish_ms / 1000 * loop.rate_hz))
        self._commands = Commands(controller, simulated, self.status)
        self._commands.recordings.timing = self._pacer.timing.stream
        self._outlets = Outlets(controller, self._pacer.timing.stream, simulated)
        self._watchdog = Watchdog()
        self._logs = LogSink()
        self._log = self._logs.logger()
        self._chores: list[Callable[[float], None]] = [
            controller.devices.between_ticks,
            self._follow_device_clock,
            lambda _: self._commands.end_lapsed_leases(),
            self._publish,
            lambda _: self._commands.recordings.collect(),
            self._pass_on_an_event,
            self._check_threads,
            self._end_if_over,
        ]
        self._last_index = math.inf
        self._thread_error: BaseException | None = None
        self._summary: dict[str, Any] = {}
        self.problem: str | None = None
        """After `run`: what a recording lacks, if anything."""

    def run(
        self, mode: str | None, duration_s: float | None, record: Path | None = None
    ) -> dict[str, Any]:
        """Until told to end, `duration_s` or the end of a recording. Returns status and timing."""
        controller, recordings = self._controller, self._commands.recordings
        if duration_s is not None:
            self._last_index = duration_s * controller.profile.loop.rate_hz
        with ExitStack() as stack:  # undone from the bottom up, whatever happens
            stack.enter_context(closing(self._logs))
            stack.enter_context(closing(self._watchdog))
            if mode not in (None, IDLE):
                controller.supervisor.find(mode)  # refused before a device is touched
            stack.callback(self._finish_recordings)
            heat = stack.enter_context(closing(HeatMemory(controller, self._simulated)))
            if problem := heat.start():
                self._log.warning("heat", problem=problem)
            # Not asyncio.run, which would wait for a hung `load` with the devices open.
            loop = stack.enter_context(closing(asyncio.new_event_loop()))
            self._watch_for_failures(loop, stack)
            description(controller)  # the first takes milliseconds
            settle_interpreter()
            stack.callback(controller.devices.close)
            stack.callback(lambda: controller.devices.cut(clock()))
            self._socket_file.say("connecting the devices")
            controller.devices.connect()
            self._server = Server(self._socket_file.listen(), self._commands.handle)
            controller.events.now = clock()
            if record:
                recordings.begin(recordings.prepare(record))
            if self._socket_file.stop_requested():
                self._commands.changes.trip(STOP)
            loop.run_until_complete(self._serve(mode))
        self._summary["dropped"]["recorded"] = recordings.dropped
        return self._summary

    def status(self) -> dict[str, Any]:
        controller, timing = self._controller, self._pacer.timing
        return self._commands.condition() | {
            "ticks": timing.ticks,
            "missed": timing.missed,
            "source_id": source_id(controller.profile, "control"),
            "dropped": {
                "samples": self._outlets.dropped,
                "events": controller.events.dropped,
                "log_lines": self._logs.dropped,
                "clients": self._server.evicted,
                "recorded": self._commands.recordings.dropped,
            },
        }

    def _watch_for_failures(self, loop: asyncio.AbstractEventLoop, stack: ExitStack) -> None:
        def of_thread(failure: threading.ExceptHookArgs) -> None:
            self._thread_error = failure.exc_value

        def of_event_loop(_: object, context: dict[str, Any]) -> None:
            self._trip(context.get("exception") or RuntimeError(context["message"]))

        stack.callback(setattr, threading, "excepthook", threading.excepthook)
        threading.excepthook = of_thread
        loop.set_exception_handler(of_event_loop)
        self._deadman = Deadman(self._controller, self._pacer.timing)
        stack.callback(self._deadman.worker.stop)

    async def _serve(self, mode: str | None) -> None:
        ending = self._commands.shutting_down
        for number in ENDING_SIGNALS:
            asyncio.get_running_loop().add_signal_handler(number, ending.set)
        # This also starts the worker thread, before there is a core for it to be pinned to.
        await asyncio.to_thread(self.status)
        for refusal in go_realtime(self._controller.profile.loop):
            self._log.warning("refused", what=refusal, effect="ticks may come late")
        raise_workers()
        self._log.info("ready", socket=str(self._socket_file.path), simulated=self._simulated)
        self._watchdog.notify("READY=1")
        ticking = asyncio.create_task(self._pacer.run())
        tasks = [ticking, *map(asyncio.create_task, (self._server.run(), self._live(mode)))]
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        ending.set()
        await self._lower(ticking)
        errors = [task.exception() for task in tasks if task.done()]
        others = asyncio.all_tasks() - {asyncio.current_task()}
        for task in others:
            task.cancel()
        await asyncio.gather(*others, return_exceptions=True)
        for error in filter(None, errors):
            raise Failure(f"the daemon failed, and turned the outputs off: {error!r:.300}")

    async def _live(self, mode: str | None) -> None:
        if mode not in (None, IDLE):
            await self._start_in(mode)
        await self._commands.shutting_down.wait()
        self._summary = self._summary or self._summarise()

    async def _start_in(self, name: str) -> None:
        """Once the sensors are ready. Anything that happens first overrules it."""
        supervisor, ending = self._controller.supervisor, self._commands.shutting_down
        patience_s = START_UP_S + 1 + self._controller.muscles.estimator.envelope.settle_s
        patience = patience_s * self._controller.profile.loop.rate_hz
        while supervisor.starting_up(supervisor.modes[name]) and self._pacer.index < patience:
            await asyncio.sleep(POLL_S)
            if ending.is_set() or supervisor.halts or supervisor.mode != IDLE:
                return
        try:
            await self._commands.start_in(name)
        except Failure as error:
            self._log.error("refused", what=str(error))

    async def _lower(self, ticking: asyncio.Task[None]) -> None:
        """Give the safe state its time, for as long as there are ticks to run it."""
        self._commands.changes.disable()
        self._watchdog.notify("STOPPING=1")
        safe_state = self._controller.profile.safety.safe_state
        deadline = clock() + (safe_state.lower_s if safe_state else 0.0) + OVERTIME_S
        while self._controller.supervisor.outputs_on and not ticking.done() and clock() < deadline:
            await asyncio.sleep(POLL_S)
        if self._controller.supervisor.outputs_on or ticking.done():
            self._controller.devices.cut(clock())
        await asyncio.sleep(FLUSH_S)

    def _finish_recordings(self) -> None:
        self.problem = self._commands.recordings.finish()

    def _summarise(self) -> dict[str, Any]:
        return self.status() | self._pacer.timing.summary()

    def _trip(self, error: BaseException) -> None:
        if self._controller.supervisor.state is not State.FAULT:
            self._commands.changes.trip(Alarm("internal_error", f"{error!r:.300}"))

    def _after_tick(self, next_tick: float) -> None:
        for chore in self._chores:
            try:
                chore(next_tick)
            except MISHAPS as error:  # one chore's failure must not hold up the others
                self._trip(error)

    def _follow_device_clock(self, next_tick: float) -> None:
        self._pacer.follow(self._controller.devices.phase_error(next_tick))

    def _publish(self, next_tick: float) -> None:
        if self._pacer.timing.ticks % self._publish_every == 0 or self._outlets.is_behind:
            self._watchdog.feed(next_tick)
            self._outlets.publish()

    def _pass_on_an_event(self, _: float) -> None:
        if not self._controller.events.waiting:
            return
        marker = self._controller.events.waiting.popleft()
        level = "warning" if marker.details.get("problem") else LEVELS.get(marker.event, "info")
        if marker.event != "cue":
            getattr(self._log, level)(marker.event, **marker.details)
        self._outlets.mark(marker)

    def _check_threads(self, _: float) -> None:
        if error := self._thread_error:
            self._thread_error = None
            self._trip(error)
        self._deadman.worker.check()

    def _end_if_over(self, _: float) -> None:
        if math.isfinite(self._last_index):
            over = self._pacer.index >= self._last_index
        else:
            over = self._controller.devices.finished()
        if over and not self._commands.shutting_down.is_set():
            self._commands.shutting_down.set()
            self._summary = self._summarise()
