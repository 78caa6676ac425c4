"""The measures of one recording's trials. They are kept, so that each recording is read once."""

import hashlib
import warnings
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from math import isfinite
from pathlib import Path
from statistics import mean

from controllerd import __version__, analysis
from controllerd.analysis.digest import digest
from controllerd.analysis.outcomes import measures
from controllerd.analysis.summary import MIN_ROWS
from controllerd.errors import BadInput
from controllerd.hal.trace import Trace
from controllerd.settings import Settings
from controllerd.study.attempts import Attempt
from controllerd.study.stored import read_json, write_json

END_BYTES = 65_536

Values = dict[str, float]


class MeasuredTrial(Settings):
    whole: Values
    """Of its scored movements together."""
    movements: list[Values]


class Measured(Settings):
    fingerprint: str
    simulated: bool
    trials: list[MeasuredTrial | None]
    """One for each attempt that was asked for. None where the recording lacks its samples."""


def kept_measures(recording: Path, attempts: Sequence[Attempt], kept: Path) -> Measured | None:
    with suppress(BadInput):  # they can always be worked out again
        found = read_json(Measured, kept)
        if found.fingerprint == _fingerprint(recording, attempts):
            return found
    return None


def measure(recording: Path, attempts: Sequence[Attempt], kept: Path) -> Measured:
    fingerprint = _fingerprint(recording, attempts)  # first, as a visit may still be writing
    with warnings.catch_warnings(action="ignore"):  # a crash ends a recording in mid-chunk
        digested = digest(recording)
    found = Measured(
        fingerprint=fingerprint,
        simulated=digested.header.about.get("simulated") == "true",
        trials=[_trial(digested.control, attempt) for attempt in attempts],
    )
    kept.parent.mkdir(parents=True, exist_ok=True)
    write_json(kept, found)
    return found


def _trial(control: Trace, attempt: Attempt) -> MeasuredTrial | None:
    parts = [control.between(movement.start, movement.stop) for movement in attempt.movements]
    if any(len(part.time) < MIN_ROWS for part in parts):
        return None
    movements = [_finite(measures(part)) for part in parts]
    whole = _finite(measures(Trace.joined(parts)))
    for key in ("sparc", "movement_time_s"):  # these mean nothing across a join
        whole.pop(key, None)
    if all("sparc" in movement for movement in movements):
        whole["sparc"] = mean(movement["sparc"] for movement in movements)
        whole["movement_time_s"] = sum(movement["movement_time_s"] for movement in movements)
    return MeasuredTrial(whole=whole, movements=movements)


def _finite(values: Values) -> Values:
    return {key: value for key, value in values.items() if isfinite(value)}


def _fingerprint(recording: Path, attempts: Sequence[Attempt]) -> str:
    """Of all that the measures depend on. It has no dates, so a study can be copied."""
    size = recording.stat().st_size
    spans = [[(move.start, move.stop) for move in attempt.movements] for attempt in attempts]
    hashed = hashlib.sha256(repr((_methods(), size, spans)).encode())
    with recording.open("rb") as file:
        hashed.update(file.read(END_BYTES))
        file.seek(max(0, size - END_BYTES))
        hashed.update(file.read(END_BYTES))
    return hashed.hexdigest()


@cache
def _methods() -> str:
    """Changes with the code, so that nobody has to remember to throw old values away."""
    sources = [Path(__file__), *sorted(Path(analysis.__file__).parent.glob("*.py"))]
    return __version__ + hashlib.sha256(b"".join(map(Path.read_bytes, sources))).hexdigest()
