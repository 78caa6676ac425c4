"""Starts and ends a controller's recordings, one at a time."""

import itertools
import re
import time
from pathlib import Path
from typing import Any

from controllerd.errors import Failure
from controllerd.hal import Stream
from controllerd.loop.tick import Controller
from controllerd.recording.changes import Changes
from controllerd.recording.recorder import Recorder


class Recordings:
    def __init__(self, controller: Controller, changes: Changes, simulated: bool) -> None:
        self._controller, self._changes, self._simulated = controller, changes, simulated
        self._profile = controller.profile.model_dump(mode="json")  # too slow for when ticks run
        self.recorder: Recorder | None = None
        self.timing: Stream | None = None
        self._problem: str | None = None
        self._dropped_before = 0
        self._ended: list[Recorder] = []
        """Those whose data may still be waiting for the disk."""

    @property
    def dropped(self) -> int:
        return self._dropped_before + (self.recorder.dropped if self.recorder else 0)

    def status(self) -> dict[str, Any] | None:
        return (
            {"path": str(self.recorder.path), "problem": self._problem} if self.recorder else None
        )

    def prepare(self, path: Path | None, label: str = "") -> Recorder:
        """Blocks. With no path, it takes a new name in the profile's folder."""
        if self.recorder:
            raise Failure(f"{self.recorder.path} is being recorded; `record stop` first")
        if path is None:
            profile = self._controller.profile
            words = (
                profile.name,
                re.sub(r"[^\w-]", "", label)[:60],
                time.strftime("%Y%m%d-%H%M%S"),
            )
            stem = Path(profile.recording.folder).expanduser() / "-".join(filter(None, words))
            names = (Path(f"{stem}{f'-{n}' * (n > 1)}.xdf") for n in itertools.count(1))
            path = next(name for name in names if not name.exists())
        path = path.absolute()
        return Recorder(path, self._controller, self._profile, self.timing, self._simulated)

    def begin(self, recorder: Recorder) -> None:
        self.recorder, self._changes.journal, self._problem = recorder, recorder.note, None
        recorder.begin()
        self._changes.note_everything()
        self._controller.events.add("recording", path=str(recorder.path))

    def collect(self) -> None:
        if recorder := self.recorder:
            recorder.collect()
            if (problem := recorder.problem) != self._problem:
                self._problem = problem
                self._controller.events.add("recording", path=str(recorder.path), problem=problem)

    def end(self) -> Recorder:
        if (recorder := self.recorder) is None:
            raise Failure("nothing is being recorded; `record start` begins a recording")
        self._controller.events.add("recording", path=None)
        self.recorder = self._changes.journal = None
        recorder.end()
        self._dropped_before += recorder.dropped
        self._ended = [*self._unfinished(), recorder]
        return recorder

    def finish(self) -> str | None:
        """As the daemon ends: wait for the disk, and say what is lost. Blocks."""
        recorders = self._unfinished()
        if self.recorder:
            recorders.append(self.end())
        problems = [recorder.finish() for recorder in recorders]
        self._dropped_before += sum(recorder.disk.unwritten for recorder in recorders)
        return "; ".join(filter(None, problems)) or None

    def _unfinished(self) -> list[Recorder]:
        return [recorder for recorder in self._ended if not recorder.disk.closed.is_set()]
