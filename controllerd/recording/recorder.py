"""Writes a run to an XDF file, in short slices between ticks."""

import json
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from controllerd.files import xdf_chunks as xdf
from controllerd.hal import Channel, Stream
from controllerd.loop.events import Marker
from controllerd.loop.snapshot import as_json
from controllerd.loop.tick import Controller
from controllerd.recording.disk import DiskQueue
from controllerd.recording.format import CONTROL, EMG, EVENTS, FORMAT_VERSION, JOURNAL, TIMING

ROUND_S, ROUNDS_A_BOUNDARY = 0.1, 50
VALUES_A_SECOND = 4e7
"""What is copied after a tick, over its period, so that the copying never costs the next."""
FINISH_S = 10.0


@dataclass
class Track:
    """One stream of the file."""

    number: int
    stream: Stream
    taken: int = 0
    count: int = 0
    first: float = 0.0
    last: float = 0.0

    def tally(self, first: float, last: float, count: int) -> None:
        self.first, self.last = self.first if self.count else float(first), float(last)
        self.count += count


class Recorder:
    """Each round puts its inputs and markers before its ticks, so a cut-off file still replays."""

    def __init__(
        self,
        path: Path,
        controller: Controller,
        profile: dict[str, Any],
        timing: Stream | None,
        simulated: bool,
    ) -> None:
        """Blocks, so never call it on the loop. `profile` is the controller's, as JSON's types."""
        self.path, self._controller, self.dropped = path, controller, 0
        self._failure: str | None = None
        self._markers: deque[Marker] = deque()
        self._tracks: list[Track] = []
        about = controller.about(simulated) | {"format_version": str(FORMAT_VERSION)}
        headers = [xdf.file_header(datetime=time.strftime("%Y-%m-%dT%H:%M:%S%z"))]

        def track(name: str, kind: str, stream: Stream | None = None, **more: str) -> Track:
            number = len(self._tracks) + 1
            channels = stream.channels if stream else [Channel("event", "json")]
            rate_hz = stream.rate_hz if stream else 0.0
            headers.append(xdf.stream_header(number, name, kind, channels, rate_hz, about | more))
            self._tracks.append(Track(number, stream or controller.telemetry))
            return self._tracks[-1]

        setup = _setup(controller, profile)
        self._ticks = [track(CONTROL, "Control", controller.telemetry, **setup)]
        self._ticks += [track(TIMING, "Timing", timing)] if timing else []
        self._events, self._journal = track(EVENTS, "Markers"), track(JOURNAL, "Journal")
        self._inputs = [
            track(EMG, "EMG", stream, source=source)
            if stream is controller.muscles.stream
            else track(f"controllerd-{source}", "Sensors", stream, source=source)
            for source, stream in controller.devices.streams.items()
        ]
        self.disk = DiskQueue(path)
        self.disk.put(b"".join(headers))
        self._slices = self._rounds()

    def begin(self) -> None:
        muscles, self._controller.events.recorded = self._controller.muscles, self._markers
        self._first_tick = self._controller.telemetry.written
        for track in self._ticks:
            track.taken = track.stream.written
        for track in self._inputs:
            track.taken = max(0, track.stream.seen - 1)  # the newest reading still counts
            if track.stream is muscles.stream:
                track.taken = min(track.taken, muscles.estimator.progress.consumed)
        first, seen = zip(
            *((track.taken, track.stream.seen) for track in self._inputs), strict=True
        )
        self.note({"change": "inputs", "first": first, "seen": seen})
        self._mark_clocks()

    def note(self, entry: dict[str, Any]) -> None:
        """For the journal. `after` is how many recorded ticks came before it."""
        now = self._controller.events.now
        entry["after"] = self._controller.telemetry.written - self._first_tick
        self.disk.put(lambda: xdf.marker(self._journal.number, now, as_json(entry)))
        self._journal.tally(now, now, 1)

    def collect(self) -> None:
        """After each tick."""
        try:
            next(self._slices)
        except Exception as error:  # the rig can go on without its recording
            self._fail(error)

    def end(self) -> None:
        self._controller.events.recorded = deque(maxlen=0)
        try:
            deque(self._round(), maxlen=0)
        except Exception as error:
            self._fail(error)
        self._mark_clocks()
        footers = (xdf.stream_footer(t.number, t.first, t.last, t.count) for t in self._tracks)
        self.disk.put(lambda: b"".join(footers))
        self.disk.close()

    @property
    def problem(self) -> str | None:
        lost = "some samples were lost" if self.dropped else None
        return self.disk.problem or self._failure or lost

    def finish(self) -> str | None:
        """After `end`: wait for the disk, and say what is amiss."""
        if not self.disk.closed.wait(FINISH_S) or self.disk.problem:
            return f"{self.path} is not whole: {self.disk.problem or 'the disk is slow'}"
        return f"{self.path} lacks {self.dropped} samples" if self.dropped else None

    def _rounds(self) -> Iterator[None]:
        while True:
            for _ in range(ROUNDS_A_BOUNDARY):
                yield from [None] * round(ROUND_S * self._controller.telemetry.rate_hz)
                yield from self._round()
            self._mark_clocks()

    def _round(self) -> Iterator[None]:
        ends = [track.stream.written for track in self._ticks]
        for track in self._inputs:
            yield from self._copy(track, track.stream.seen)
        while self._markers:
            marker = self._markers.popleft()
            piece = xdf.marker(self._events.number, marker.time, marker.text)
            self._put(self._events, piece, marker.time, marker.time, 1)
        for track, end in zip(self._ticks, ends, strict=True):
            yield from self._copy(track, end)

    def _copy(self, track: Track, until: int) -> Iterator[None]:
        values = VALUES_A_SECOND / self._controller.telemetry.rate_hz
        most = int(values / track.stream.ring.shape[1])
        while track.taken < until:
            start, track.taken = track.taken, min(until, track.taken + most)
            rows = track.stream.rows(start, track.taken)
            self._lose(track.taken - start - len(rows))
            if len(rows):
                piece = xdf.samples(track.number, rows)
                self._put(track, piece, rows[0, -1], rows[-1, -1], len(rows))
            yield

    def _put(self, track: Track, piece: bytes, first: float, last: float, count: int) -> None:
        if self.disk.put(piece, count):
            track.tally(first, last, count)
        else:
            self._lose(count)

    def _lose(self, count: int) -> None:
        if count and not self.dropped:
            self.note({"change": "gap"})
        self.dropped += count

    def _fail(self, error: Exception) -> None:
        self._failure = f"a part could not be recorded: {error!r:.200}"
        self._slices = self._rounds()  # a generator that has raised is spent
        self._lose(1)

    def _mark_clocks(self) -> None:
        offsets = (xdf.same_clock(t.number, self._controller.events.now) for t in self._tracks)
        self.disk.put(xdf.boundary() + b"".join(offsets))


def _setup(controller: Controller, profile: dict[str, Any]) -> dict[str, str]:
    """The profile, with the modes' settings as they now are, and the model."""
    modes = {
        name: {"law": profile["modes"][name]["law"]} | mode.settings.model_dump(mode="json")
        for name, mode in controller.supervisor.modes.items()
    }
    present, first = controller.muscles.prepared, controller.muscles.first
    setup = {"profile_json": json.dumps(profile | {"modes": modes}), "model_json": present.text}
    setup |= {} if present is first else {"first_model_json": first.text}
    # A header would spoil what is not printable, unless JSON escapes it first.
    return {k: v if v.isprintable() else json.dumps(json.loads(v)) for k, v in setup.items()}
