"""The live process: the paced tick, and everything that runs between ticks."""

import asyncio
import signal
from contextlib import closing
from pathlib import Path
from typing import Any

from controllerd.config.profile import IDLE
from controllerd.daemon.commands import Commands
from controllerd.daemon.logs import LogSink
from controllerd.daemon.lsl import source_id
from controllerd.daemon.outlets import Outlets
from controllerd.daemon.pacer import Pacer
from controllerd.daemon.queries import description
from controllerd.daemon.realtime import go_realtime, settle_interpreter
from controllerd.daemon.server import Server
from controllerd.daemon.socket_file import SocketFile
from controllerd.daemon.watchdog import Watchdog
from controllerd.errors import Failure
from controllerd.hal import clock
from controllerd.loop.sensors import START_UP_S
from controllerd.loop.tick import Controller

# Suspending would freeze the loop with the motors on, so Ctrl-Z shuts down too.
ENDING_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGTSTP)
POLL_S = 0.01
FLUSH_S = 0.1
"""For liblsl's threads to send the last samples."""
LEVELS = {"fault": "error", "degraded": "warning"}


class Daemon:
    def __init__(self, controller: Controller, socket_file: SocketFile, simulated: bool) -> None:
        self._controller, self._socket_file, self._simulated = controller, socket_file, simulated
        loop = controller.profile.loop
        self._pacer = Pacer(1 / loop.rate_hz, loop.spin_us / 1e6, controller.tick, self._after_tick)
        self._publish_every = max(1, round(controller.profile.lsl.publish_ms / 1000 * loop.rate_hz))
        self._commands = Commands(controller, simulated, self.status)
        self._commands.recordings.timing = self._pacer.timing.stream
        self._outlets = Outlets(controller, self._pacer.timing.stream, simulated)
        self._watchdog, self._logs = Watchdog(), LogSink()
        self._log = self._logs.logger()
        self._last_index = float("inf")
        self._summary: dict[str, Any] = {}

    def run(
        self, mode: str | None, duration_s: float | None, record: Path | None = None
    ) -> dict[str, Any]:
        """Until told to end, `duration_s` or the end of a recording. Returns status and timing."""
        controller = self._controller
        if duration_s is not None:
            self._last_index = duration_s * controller.profile.loop.rate_hz
        with closing(self._logs), closing(self._watchdog), closing(controller.devices):
            if mode not in (None, IDLE):
                controller.supervisor.find(mode)  # refused before a device is touched
            description(controller)  # the first takes milliseconds
            settle_interpreter()
            controller.devices.connect()
            self._server = Server(self._socket_file.listen(), self._commands.handle)
            loop, recordings = asyncio.new_event_loop(), self._commands.recordings
            try:  # not asyncio.run, which would wait for a hung `load` with the devices open
                controller.events.now = clock()
                if record:
                    recordings.begin(recordings.prepare(record))
                return loop.run_until_complete(self._serve(mode))
            finally:
                controller.devices.close()
                loop.close()
                if recordings.recorder and (problem := recordings.end().finish()):
                    self._log.error("recording", problem=problem)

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

    async def _serve(self, mode: str | None) -> dict[str, Any]:
        for number in ENDING_SIGNALS:
            asyncio.get_running_loop().add_signal_handler(number, self._commands.shutting_down.set)
        # This also starts the worker thread, before there is a core for it to be pinned to.
        await asyncio.to_thread(self.status)
        for refusal in go_realtime(self._controller.profile.loop):
            self._log.warning("refused", what=refusal, effect="ticks may come late")
        self._log.info("ready", socket=str(self._socket_file.path), simulated=self._simulated)
        self._watchdog.notify("READY=1")
        tasks = map(asyncio.create_task, (self._pacer.run(), self._server.run(), self._live(mode)))
        done, _ = await asyncio.wait(list(tasks), return_when=asyncio.FIRST_COMPLETED)
        others = asyncio.all_tasks() - {asyncio.current_task()}
        for task in others:
            task.cancel()
        await asyncio.gather(*others, return_exceptions=True)
        done.pop().result()
        return self._summary

    async def _live(self, mode: str | None) -> None:
        supervisor, ending = self._controller.supervisor, self._commands.shutting_down
        try:
            if mode not in (None, IDLE):
                await self._start_in(mode)
            await ending.wait()
            self._summary = self._summary or self._summarise()
        finally:
            self._watchdog.notify("STOPPING=1")
            ending.set()
            self._commands.changes.disable()
            while supervisor.enabled:  # the arm is being lowered
                self._commands.changes.disable()
                await asyncio.sleep(POLL_S)
            await asyncio.sleep(FLUSH_S)

    async def _start_in(self, name: str) -> None:
        """Once the sensors are ready. Anything that happens first overrules it."""
        supervisor, ending = self._controller.supervisor, self._commands.shutting_down
        patience_s = START_UP_S + 1 + self._controller.muscles.estimator.settle_s
        patience = patience_s * self._controller.profile.loop.rate_hz
        while supervisor.starting_up(supervisor.find(name)) and self._pacer.index < patience:
            await asyncio.sleep(POLL_S)
            if ending.is_set() or supervisor.halts or supervisor.mode != IDLE:
                return
        try:
            await self._commands.mode(name, despite_bad_emg=True)  # it then degrades, and says why
        except Failure as error:
            self._log.error("refused", what=str(error))

    def _summarise(self) -> dict[str, Any]:
        return self.status() | self._pacer.timing.summary()

    def _after_tick(self, next_tick: float) -> None:
        controller = self._controller
        controller.devices.between_ticks(next_tick)
        self._pacer.follow(controller.devices.phase_error())
        if self._pacer.timing.ticks % self._publish_every == 0:
            self._outlets.publish()
            self._watchdog.feed(next_tick)
        self._commands.recordings.collect()
        if controller.events.waiting:
            marker = controller.events.waiting.popleft()
            self._outlets.mark(marker)
            level = "warning" if marker.details.get("problem") else LEVELS.get(marker.event, "info")
            if marker.event != "cue":
                getattr(self._log, level)(marker.event, **marker.details)
        endless = self._last_index == float("inf")
        over = controller.devices.finished() if endless else self._pacer.index >= self._last_index
        if over and not self._commands.shutting_down.is_set():
            self._summary = self._summarise()
            self._commands.shutting_down.set()
