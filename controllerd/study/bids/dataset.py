"""The folders of a data set: a subject a participant, a session a visit, a task a condition."""

import secrets
import shutil
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from controllerd.analysis.digest import digest
from controllerd.errors import BadInput, Failure
from controllerd.files.output import check_new
from controllerd.recording.session import Header
from controllerd.study.attempts import UNSAVED, Attempt
from controllerd.study.bids import events
from controllerd.study.bids.description import describe
from controllerd.study.bids.emg import Written, write_emg
from controllerd.study.bids.physio import write_physio
from controllerd.study.bids.text import Row, column, labels, write_described, write_json, write_tsv
from controllerd.study.block import Block, BlockPlan, numbered
from controllerd.study.folder import Study, Visit

CALIBRATION = "calibration"
SHORTEST_S = 0.1
SCANS = {"order": column("The place of this recording in the visit, from 1")}
ROBOT = {
    "powered": "",
    "unpowered": "The robot was worn, with its motors off.",
    "absent": "The robot was not worn.",
}


def export_bids(study: Study, output: Path, tell: Callable[[str], None]) -> dict[str, Any]:
    people = study.participants()
    visits = [visit for person in people for visit in study.visits(person)]
    subjects = labels(person.code for person in people)
    names = [block.plan.name for visit in visits for block in visit.conditions]
    tasks = labels([*sorted(names), f" {CALIBRATION}"])  # no condition's name has a space
    simulated: dict[str, bool] = {}
    recordings = 0
    with _new_folder(output) as root, warnings.catch_warnings(action="ignore"):
        for visit in visits:
            code = visit.participant.code
            tell(f"Exporting visit {visit.number} of {code}")
            session = _Session(study, visit, root, subjects[code], tasks)
            session.write()
            recordings += len(session.scans)
            if session.scans:
                simulated[code] = simulated.get(code, False) or session.simulated
        if not recordings:
            raise BadInput(f"{study.folder} has no recorded trial yet; run `study visit` first")
        exported = [person for person in people if person.code in simulated]
        describe(root, study.design, exported, subjects, simulated)
    counts = {"participants": len(exported), "recordings": recordings}
    return {"output": str(output), **counts, "simulated": sum(simulated.values())}


class _Session:
    def __init__(
        self, study: Study, visit: Visit, root: Path, subject: str, tasks: dict[str, str]
    ) -> None:
        self._design = study.design
        self._visit = visit
        self._tasks = tasks
        self._folder = root / f"sub-{subject}" / f"ses-{visit.number}"
        self._prefix = f"sub-{subject}_ses-{visit.number}"
        self._runs: dict[str, int] = {}
        self.scans: list[Row] = []
        self.simulated = visit.participant.simulated

    def write(self) -> None:
        plan = BlockPlan(name=CALIBRATION, seed=0, trials=0, protocol={})
        for folder in numbered(self._visit.folder, "calibration-").values():
            about = "The calibration of this participant's model, for this visit."
            self._write_block(Block(folder, plan), self._tasks[f" {CALIBRATION}"], about)
        for block in self._visit.conditions:
            condition = self._design.conditions.get(block.plan.name)
            about = condition.about if condition else ""
            self._write_block(block, self._tasks[block.plan.name], about)
        if self.scans:
            write_described(self._folder / f"{self._prefix}_scans.tsv", self.scans, SCANS)

    def _write_block(self, block: Block, task: str, about: str) -> None:
        attempts = block.attempts()
        stem = f"{self._prefix}_task-{task}"
        for recording in block.recordings():
            own = [attempt for attempt in attempts if attempt.recording == recording.name]
            if any(map(_has_signals, own)):
                self._runs[task] = self._runs.get(task, 0) + 1
                self._write_run(block, recording, own, f"{stem}_run-{self._runs[task]}", about)
        ratings = events.ratings(block.counted(), block.trials_before)
        if ratings:
            path = self._folder / "beh" / f"{stem}_beh.tsv"
            write_described(path, ratings, events.ANSWERS, self._task(block, about))

    def _write_run(
        self, block: Block, recording: Path, attempts: Sequence[Attempt], name: str, about: str
    ) -> None:
        stem = self._folder / "emg" / name
        stem.parent.mkdir(parents=True, exist_ok=True)
        header = Header.read(recording)
        self.simulated |= header.about.get("simulated") == "true"
        emg = write_emg(header, Path(f"{stem}_emg.bdf"))
        write_json(Path(f"{stem}_emg.json"), self._task(block, about) | _sidecar(header, emg))
        write_tsv(Path(f"{stem}_channels.tsv"), emg.channels)
        events.write_events(Path(f"{stem}_events.tsv"), attempts, block.trials_before, emg)
        write_physio(digest(recording).control, emg, stem, block.plan.robot != "absent")
        self.scans.append({"filename": f"emg/{name}_emg.bdf", "order": len(self.scans) + 1})

    def _task(self, block: Block, about: str) -> Row:
        parts = ["Simulated." * self.simulated, about, ROBOT[block.plan.robot]]
        description = " ".join(filter(None, parts)) or block.plan.name
        return {"TaskName": block.plan.name, "TaskDescription": description}


def _has_signals(attempt: Attempt) -> bool:
    """A resumed visit can leave a recording with nothing but a question, which took no time."""
    is_saved = attempt.ended is not None and attempt.left_out != UNSAVED
    return is_saved and (attempt.ended or 0) - attempt.began > SHORTEST_S


def _sidecar(header: Header, emg: Written) -> Row:
    chain = (header.setup("profile") or {}).get("emg", {}).get("chain") or {}
    return {
        "SamplingFrequency": emg.rate_hz,
        "PowerLineFrequency": chain.get("mains_hz") or "n/a",
        "RecordingType": "discontinuous" if len(emg.gaps()) else "continuous",
        "RecordingDuration": len(emg.time) / emg.rate_hz,
        "SoftwareFilters": "n/a",
        "EMGChannelCount": sum(channel["type"] == "EMG" for channel in emg.channels),
        "EMGReference": "Bipolar",
        "EMGPlacementScheme": "Other",
        "EMGPlacementSchemeDescription": "On the muscle that channels.tsv names.",
    }


@contextmanager
def _new_folder(path: Path) -> Iterator[Path]:
    """It appears whole or not at all."""
    path = path.resolve()
    is_empty = path.is_dir() and not any(path.iterdir())
    if not is_empty:
        check_new(path)
    draft = path.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        draft.mkdir()
        yield draft
        if is_empty:
            path.rmdir()
        draft.rename(path)
    except OSError as error:
        raise Failure(f"cannot write {path}: {error.strerror}; write elsewhere") from None
    finally:
        shutil.rmtree(draft, ignore_errors=True)
