"""Each go at a trial that a recording holds. The recording alone says what was done."""

import math
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

from controllerd.errors import BadInput
from controllerd.hal.trace import Trace
from controllerd.recording.format import CONTROL, EVENTS, Event
from controllerd.recording.session import Header
from controllerd.settings import Settings, validated
from controllerd.study.stored import read_json, write_json

CUT_OFF = "the visit was cut off during it"
MAX_STUB_BYTES = 100_000
"""A crash can also come before the header is whole. No trial is that short."""
UNSAVED = "the recording ends before it does"


class Movement(Settings):
    """A scored step. Times are the recording's."""

    step: str
    start: float
    stop: float
    load_kg: float = 0.0


class Answer(Settings):
    question: str
    answer: Any
    """A number, text, or None if it was skipped or nobody was there."""
    scale: list[int] = []
    ends: list[str] = []
    mode: str
    """The mode that it rates."""

    def labelled_scale(self) -> dict[str, Any]:
        """As columns of a table."""
        numbers = dict(zip(("lowest", "highest"), self.scale, strict=False))
        return numbers | dict(zip(("lowest_means", "highest_means"), self.ends, strict=False))


class Attempt(Settings):
    trial: int
    """From 1 within its condition."""
    recording: str
    """The name of the file, in the condition's folder."""
    began: float
    ended: float | None = None
    left_out: str | None = CUT_OFF
    """Why it does not count, if it does not."""
    phase: str
    task: str
    mode: str
    factors: dict[str, Any] = {}
    """Such as load_kg, direction_deg, epoch, catch and practice."""
    settings: dict[str, Any] = {}
    movements: list[Movement] = []
    answers: list[Answer] = []


class Index(Settings):
    """Kept beside a closed recording, so that it need not be read again."""

    recording_bytes: int
    attempts: list[Attempt]


def attempts_in(recording: Path) -> list[Attempt]:
    return (_stored_index(recording) or _index(recording)).attempts


def keep_index(recording: Path) -> None:
    if _stored_index(recording) is None:
        write_json(recording.with_suffix(".json"), _index(recording))


def _stored_index(recording: Path) -> Index | None:
    with suppress(BadInput):  # it can always be made again
        index = read_json(Index, recording.with_suffix(".json"))
        if index.recording_bytes == recording.stat().st_size:
            return index
    return None


def _index(recording: Path) -> Index:
    size = recording.stat().st_size
    events, last_tick = _events(recording, size)
    try:
        found = [validated(Attempt, each) for each in _gathered(events, recording.name, last_tick)]
    except (LookupError, TypeError, AttributeError, BadInput) as error:
        raise BadInput(f"{recording} has a trial that no visit wrote ({error!r:.100})") from None
    return Index(recording_bytes=size, attempts=found)


def _events(recording: Path, size: int) -> tuple[list[Event], float]:
    """And the time of the last tick that reached the disk."""
    events: list[Event] = []
    ends = [-math.inf]

    def on_samples(name: str, chunk: Trace) -> None:
        if name == CONTROL:
            ends.append(float(chunk.time[-1]))

    def on_event(name: str, event: Event) -> None:
        if name == EVENTS:
            events.append(event)

    try:
        with warnings.catch_warnings(action="ignore"):  # a crash can come in mid-chunk
            Header.read(recording).scan(on_samples, on_event)
    except BadInput:
        if size > MAX_STUB_BYTES:
            raise
    return events, ends[-1]


def _gathered(events: list[Event], recording: str, last_tick: float) -> list[dict[str, Any]]:
    attempts: list[dict[str, Any]] = []
    for event in events:
        kind, note = event.get("event"), event.get("details", {})
        if kind == "trial" and note.get("status") == "began":
            attempts.append(_begun(note, recording, event["time"]))
        elif not attempts or "ended" in attempts[-1]:
            continue
        elif kind == "cue" and event.get("step"):
            attempts[-1]["movements"].append(_movement(event))
        elif kind == "answer":
            given = {key: note[key] for key in Answer.model_fields if key in note}
            attempts[-1]["answers"].append(given)
        elif kind == "trial":
            attempts[-1]["ended"] = event["time"]
            if note["status"] != "ended":
                attempts[-1]["left_out"] = note.get("reason", "it was interrupted")
            else:
                attempts[-1]["left_out"] = None if event["time"] <= last_tick else UNSAVED
    return attempts


def _begun(note: dict[str, Any], recording: str, time: float) -> dict[str, Any]:
    about = {key: note[key] for key in ("trial", "phase", "task", "mode", "settings")}
    place = {"recording": recording, "began": time, "factors": note["condition"]}
    return about | place | {"movements": [], "answers": []}


def _movement(cue: Event) -> dict[str, Any]:
    span = {"start": cue["time"], "stop": cue["time"] + cue.get("duration_s", 0.0)}
    return span | {"step": cue["step"], "load_kg": cue.get("load_kg", 0.0)}
