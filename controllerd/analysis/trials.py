"""The finished trials of a recording, from its events."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from controllerd.errors import BadInput, suggest
from controllerd.recording.format import Event

STILL_TASKS = ("rest", "mvc", "markers")
"""Their steps are named so that a fit can find them, but they are no movements."""
FACTORS = ("load_kg", "speed_deg_s", "amplitude_deg", "direction_deg", "epoch", "place", "cycle")
"""What a protocol varies from trial to trial."""


class Finished(NamedTuple):
    run: int
    """Counts the protocols in one recording."""
    task: str
    mode: str
    factors: dict[str, Any]
    steps: list[Event]
    """The cues that are scored."""


def finished_trials(events: Iterable[Event]) -> list[Finished]:
    """A trial that is begun again loses its earlier go."""
    trials: dict[tuple[int, Any], Finished] = {}
    steps = []
    run = 0
    for event in events:
        kind = event.get("event")
        note = event.get("details", {})
        if kind == "result" and "protocol" in note:
            run += 1
        elif kind == "cue" and event.get("step"):
            steps.append(event)
        elif kind == "trial":
            trials.pop((run, note.get("trial")), None)
            if note.get("status") == "ended":
                task, mode = str(note.get("task")), str(note.get("mode"))
                factors = note.get("condition", {})
                trials[run, note.get("trial")] = Finished(run, task, mode, factors, steps)
            steps = []
    return list(trials.values())


def factor_keys(names: Iterable[str], known: Sequence[str] = FACTORS) -> list[str]:
    """The keys to group by. Their units may be left off, as in `direction`."""
    spellings = {key.partition("_")[0]: key for key in known} | {key: key for key in known}
    keys = []
    for name in filter(None, map(str.strip, names)):
        if name not in spellings:
            raise BadInput(f"results cannot be grouped by {name!r}; {suggest(name, known)}")
        keys.append(spellings[name])
    return list(dict.fromkeys(keys))
