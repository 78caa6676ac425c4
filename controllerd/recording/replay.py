"""Runs a recording's inputs and changes through the tick again."""

import warnings
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from controllerd import __version__
from controllerd.compiled import Array
from controllerd.config.profile import Profile
from controllerd.errors import BadInput, Failure, suggest
from controllerd.files.span import WHOLE
from controllerd.hal import Cue, Driver, Rig, Stream
from controllerd.hal.trace import Trace
from controllerd.loop.assembly import assemble
from controllerd.loop.modes import Mode
from controllerd.loop.snapshot import restore
from controllerd.myoprocessors.model import Model
from controllerd.recording import upgrade
from controllerd.recording.format import CONTROL, JOURNAL, LAYOUT, Event
from controllerd.recording.session import Header, Layout
from controllerd.safety.state_machine import Alarm, Condition, Motors, State
from controllerd.settings import validated

BLOCK = 250


@dataclass(frozen=True)
class WhatIf:
    """Another model, or other settings of modes. They overrule any that the recording changes."""

    model: Model | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)


class _Input:
    """A recorded stream, let into its ring as far as each tick saw it."""

    def __init__(self, layout: Layout) -> None:
        self.stream = Stream(layout.source.partition(".")[2], layout.channels, layout.rate_hz)
        self.waiting: deque[Array] = deque()
        self.filled = 0

    def reach(self, count: int) -> None:
        while self.filled < count:
            ring, rows = self.stream.ring, self.waiting.popleft()
            if len(rows) > (room := max(count - self.filled, len(ring) // 8)):
                self.waiting.appendleft(rows[room:])
                rows = rows[:room]
            ring[np.arange(self.filled, self.filled + len(rows)) % len(ring)] = rows
            self.filled += len(rows)
        self.stream.written = count


class _Gap(Failure):
    pass


class _PastTheSpan(Exception):
    pass


class Replay:
    def __init__(self, path: Path, what_if: WhatIf) -> None:
        header = Header.read(path)
        self._what_if = what_if
        # The controller's state is known only at the start, so a span is reached from there.
        self._span = header.span
        self._header = replace(header, span=WHOLE)
        if self._span != WHOLE:
            header.ends_s()
        if JOURNAL not in header.layouts:
            raise BadInput(f"{path} was not made by `record`, so it lacks the inputs; use --play")
        self._inputs = {name: _Input(s) for name, s in header.layouts.items() if s.source}
        profile, drivers = validated(Profile, header.setup("profile")), self._drivers()
        model = _model(header.setup("model"))
        first = _model(header.setup("first_model")) if "first_model_json" in header.about else model
        with warnings.catch_warnings(action="ignore"):  # they were given when it ran
            self.controller = controller = assemble(profile, drivers, first)
        if (model := what_if.model or model) is not first:
            controller.muscles.use(controller.muscles.prepare(model))
        self._supervisor = supervisor = controller.supervisor
        for key in what_if.settings:
            if (name := key.removeprefix("modes.").rpartition(".")[0]) not in supervisor.modes:
                raise BadInput(
                    f"--set {key}: write MODE.SETTING; {suggest(name, supervisor.modes)}"
                )
        for name, mode in supervisor.modes.items():
            supervisor.modes[name] = self._overruled(mode, {})
        names = [channel.name for channel in header.layouts[CONTROL].channels]
        self._counters = (
            [n for n, name in enumerate(names) if name == "tick"],
            [n for n, name in enumerate(names) if name.startswith("received.")],
        )
        self._changes: deque[Event] = deque()
        self._losses: dict[float, Alarm] = {}
        self._is_early = False
        self.ticks = self.refused = 0

    def run(self, compare: Callable[[Trace, Trace], None]) -> None:
        """`compare` gets each stretch as it was recorded, and as it comes out now."""
        self._compare = compare
        try:
            self._header.scan(self._take, self._note)
        except _PastTheSpan:
            pass
        except _Gap:
            warnings.warn("the recording has a gap, so the replay ends there", stacklevel=2)
        except Failure:
            raise
        except Exception as error:
            made = self._header.about.get("version", "")[:20]
            cause = f"it is from controllerd {made}" if made != __version__ else "it is damaged"
            raise BadInput(
                f"{self._header.path} cannot be replayed: {cause} ({error!r:.100})"
            ) from None

    def _drivers(self) -> dict[str, Driver]:
        """They are never connected: they only own the streams, and stand for the outputs."""
        drivers: dict[str, Any] = {}
        for name, source in self._inputs.items():
            driver = drivers.setdefault(
                self._header.layouts[name].source.partition(".")[0], Driver(None, Rig(1))
            )
            driver.streams = [*driver.streams, source.stream]
        channels = self._header.layouts[CONTROL].channels
        for driver in list(drivers.values())[:1]:
            driver.outputs = [
                channel for channel in channels if channel.name.startswith("command.")
            ]
        return drivers

    def _note(self, name: str, event: Event) -> None:
        if name == JOURNAL and event["change"] == "gap":
            raise _Gap
        if name == JOURNAL:
            self._changes.append(event)
        elif event.get("cause") in ("device_lost", "loop_stalled"):
            self._losses[event["time"]] = Alarm(event["cause"], event["detail"])

    def _take(self, name: str, chunk: Trace) -> None:
        if name in self._inputs:
            self._inputs[name].waiting.append(np.column_stack([chunk.values, chunk.time]))
        elif name == CONTROL:
            for start in range(0, len(chunk.time), BLOCK):
                rows = slice(start, start + BLOCK)
                self._tick_through(
                    Trace(chunk.channels, chunk.rate_hz, chunk.time[rows], chunk.values[rows])
                )

    def _tick_through(self, recorded: Trace) -> None:
        controller, changes = self.controller, self._changes
        inputs = list(enumerate(self._inputs.values()))
        ticks, counts = (recorded.values[:, at].astype(int).tolist() for at in self._counters)
        telemetry = controller.telemetry
        start = telemetry.written
        for (index,), now, received in zip(ticks, recorded.time.tolist(), counts, strict=True):
            while changes and changes[0]["after"] <= self.ticks:
                self._redo(changes.popleft())
            for number, source in inputs:
                source.reach(received[number])
            controller.devices.alarm = self._losses.get(now)
            controller.tick(index, now)
            self.ticks += 1
        controller.events.waiting.clear()
        rows = telemetry.rows(start, telemetry.written)
        replayed = Trace(telemetry.channels, telemetry.rate_hz, rows[:, -1], rows[:, :-1])
        if (kept := self._span.holds(recorded.time)).all():
            self._compare(recorded, replayed)
        elif kept.any():
            self._compare(
                *(
                    replace(t, time=t.time[kept], values=t.values[kept])
                    for t in (recorded, replayed)
                )
            )
        if recorded.time[-1] > self._span.end_s:
            raise _PastTheSpan

    def _redo(self, entry: Event) -> None:
        controller, supervisor, what_if = self.controller, self._supervisor, self._what_if
        match entry["change"]:
            case "inputs":
                for source, first, seen in zip(
                    self._inputs.values(), entry["first"], entry["seen"], strict=True
                ):
                    source.filled = first
                    source.reach(seen)
                    source.stream.cursor.seen = seen
            case "start":
                self._start(entry)
            case "enable" | "retune" as change:
                mode = self._overruled(supervisor.modes[entry["mode"]], entry.get("settings", {}))
                laws = supervisor.prepare(mode)
                if not what_if.settings:
                    saved = entry["state"]
                    restore(laws, list(map(upgrade.law, saved, laws)) if self._is_early else saved)
                if change == "retune":
                    supervisor.retune(mode, *laws)
                elif supervisor.obstacle(mode):
                    self.refused += 1
                else:
                    supervisor.enable(mode, *laws)
            case "disable":
                supervisor.disable()
            case "trip":
                supervisor.trip(Alarm(*entry["alarm"]))
            case "reset":
                supervisor.reset()
            case "load" if not what_if.model:
                prepared = controller.muscles.prepare(Model.model_validate_json(entry["model"]))
                saved, estimator = entry["state"], prepared.estimator
                restore(estimator, upgrade.estimator(saved, estimator) if self._is_early else saved)
                controller.muscles.use(prepared)
            case "reconnected":
                streams = [controller.devices.streams[name] for name in entry["streams"]]
                supervisor.reconnected(streams)
            case "home":
                controller.joints.restart(entry["joint"])
            case "show":
                cue = Cue.model_validate(entry["cue"])
                controller.targets.show(cue, controller.targets.prepare(cue), entry["time"])

    def _start(self, entry: Event) -> None:
        controller, saved = self.controller, entry["state"]
        self._is_early = "layout" not in entry
        if not self._is_early and entry["layout"] != LAYOUT:
            raise BadInput(
                f"{self._header.path} is from a version of controllerd whose replay differs; "
                "replay it with that version, or use `run --play`"
            )
        state, mode, cause = entry["condition"]
        motors = upgrade.motors(saved) if self._is_early else Motors(entry["motors"])
        self._supervisor.resume(Condition(State(state), motors), mode, cause and Alarm(*cause))
        if self._is_early:
            upgrade.behave_as_then(controller)
            saved = upgrade.start(saved, controller)
        if self._what_if.settings:  # a law's state has its old gains in it
            del saved["supervisor"]["law"], saved["supervisor"]["standby"]
        if self._what_if.model:
            progress = saved["muscles"]["estimator"]["progress"]
            counts = {key: progress[key] for key in ("consumed", "samples")}
            saved["muscles"]["estimator"] = {"progress": counts}
            saved["signals"]["moment"]["has_model"] = True
        restore(controller, saved)
        controller.targets.follow_table()

    def _overruled(self, mode: Mode, recorded: Mapping[str, Any]) -> Mode:
        own = {
            setting: value
            for key, value in self._what_if.settings.items()
            for name, _, setting in [key.removeprefix("modes.").rpartition(".")]
            if name == mode.name
        }
        return mode.changed({**recorded, **own})


def _model(data: Any) -> Model | None:
    return data and validated(Model, data)
