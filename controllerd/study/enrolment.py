"""Gives a new participant their folder and their row, and keeps two visits out of one folder."""

import itertools
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from controllerd.errors import BadInput, Failure
from controllerd.settings import validated
from controllerd.study.folder import PARTICIPANT, Participant, Study
from controllerd.study.stored import write_json

CODE = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,29}")
MAX_PARTICIPANTS = 1000


def find_participant(study: Study, code: str) -> Participant | None:
    if not CODE.fullmatch(code):
        raise BadInput(
            f"{code!r:.60} is no participant's code; use up to 30 plain letters, digits, - and _, "
            "such as P01, and never a name"
        )
    for participant in study.participants():
        if participant.code == code:
            return participant
        if _bare(participant.code) == _bare(code):
            raise BadInput(f"{code} is too like {participant.code}; use that code, or another")
    return None


def described(study: Study, code: str, body: dict[str, Any], simulated: bool) -> Participant:
    """The person with that code, enrolled or not. `body` has what was said of them just now."""
    known = find_participant(study, code)
    if known is None:
        new = {"code": code, "row": _free_row(study, simulated), "simulated": simulated}
        return validated(Participant, body | new)
    if known.simulated != simulated:
        kinds = ("a person, and this rig is simulated", "simulated, and this rig is real")
        raise BadInput(f"{code} is {kinds[known.simulated]}; use another code")
    for key, value in body.items():
        if getattr(known, key) != value:
            raise BadInput(
                f"{code} has {key} = {getattr(known, key)}; leave it out, or correct "
                f"{study.folder_of(code) / PARTICIPANT}"
            )
    return known


def enrol(study: Study, participant: Participant) -> Participant:
    """Their row is settled only here, as someone else may have been enrolled meanwhile."""
    with locked(study.folder / "participants"):
        if known := find_participant(study, participant.code):
            return known
        row = _free_row(study, participant.simulated)
        participant = participant.model_copy(update={"row": row})
        folder = study.folder_of(participant.code)
        folder.mkdir(exist_ok=True)
        write_json(folder / PARTICIPANT, participant)
    return participant


@contextmanager
def locked(folder: Path, busy: str | None = None) -> Iterator[None]:
    """Waits for its turn, unless `busy` says what to refuse with. A crash lets go of it."""
    import fcntl  # not on Windows, where a dashboard can watch and a report can be made

    folder.mkdir(parents=True, exist_ok=True)
    with (folder / ".lock").open("a") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | (fcntl.LOCK_NB if busy else 0))
        except BlockingIOError:
            raise Failure(busy) from None
        yield


def _free_row(study: Study, simulated: bool) -> int:
    """A rehearsal takes no row from a person, and one who is taken out leaves theirs free."""
    everyone = study.participants()
    if len(everyone) >= MAX_PARTICIPANTS:
        raise BadInput(f"a study has {MAX_PARTICIPANTS} participants at most; split it")
    taken = {other.row for other in everyone if other.simulated == simulated}
    return next(row for row in itertools.count(1) if row not in taken)


def _bare(code: str) -> str:
    """Some disks ignore case, and BIDS labels have only letters and digits."""
    return re.sub(r"[_-]", "", code).casefold()
