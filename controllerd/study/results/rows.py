"""A study as tidy rows: its trials, movements and answers, and what was left out."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from controllerd.analysis.trials import STILL_TASKS
from controllerd.errors import BadInput
from controllerd.study.attempts import Attempt
from controllerd.study.block import Block
from controllerd.study.folder import Participant, Study, Visit
from controllerd.study.results.measured import MeasuredTrial, Values, kept_measures, measure

RESULTS, CACHE = "results", ".cache"
WITHOUT_A_ROBOT = ("duration_s", "emg_rms.", "emg_band_rms_uv.")
"""All else comes from the robot's sensors, which then see nothing of the person."""
PRACTICE = "practice, which is not scored"
NOT_RUN = "not run yet"
NO_SAMPLES = "the recording lacks its samples"
BAD_EMG = "only its EMG measures: the EMG failed its checks"

Row = dict[str, Any]


@dataclass(frozen=True)
class Observation:
    """A trial or a movement."""

    labels: Row
    values: Values


@dataclass
class Rows:
    people: list[Participant] = field(default_factory=list)
    visits: list[Row] = field(default_factory=list)
    trials: list[Observation] = field(default_factory=list)
    movements: list[Observation] = field(default_factory=list)
    answers: list[Row] = field(default_factory=list)
    left_out: list[Row] = field(default_factory=list)
    simulated: set[str] = field(default_factory=set)
    """The codes of those who are, or who have any recording of a simulated rig."""
    recordings_read: int = 0


class _Gatherer:
    def __init__(self, study: Study, tell: Callable[[str], None]) -> None:
        self._study = study
        self._tell = tell
        self.rows = Rows(people=study.participants())
        self.rows.simulated = {person.code for person in self.rows.people if person.simulated}

    def add_visit(self, visit: Visit) -> None:
        who = {"participant": visit.participant.code, "simulated": False, "visit": visit.number}
        finished = True
        for order, block in enumerate(visit.conditions, 1):
            place = who | {"condition": block.plan.name, "order": order, "robot": block.plan.robot}
            try:
                finished &= self._add_block(block, place)
            except BadInput as error:  # one damaged file must not hold back the whole study
                warnings.warn(f"left out: {error}", stacklevel=1)
                reason = str(error).replace(f"{self._study.folder}/", "")
                self._leave_out(place | {"trial": None}, reason)
                finished = False
        order_run = ", ".join(block.plan.name for block in visit.conditions)
        self.rows.visits.append(who | {"finished": finished, "order": order_run})

    def _add_block(self, block: Block, place: Row) -> bool:
        """Returns whether it is finished."""
        attempts = block.attempts()
        measured = self._measured(block, attempts, place["participant"])
        for attempt in sorted(attempts, key=lambda attempt: attempt.trial):
            labels = _labels(block, attempt, place)
            if attempt.left_out:
                self._leave_out(labels, attempt.left_out)
            elif attempt.factors.get("practice"):
                self._leave_out(labels, PRACTICE)
            elif _is_scored(attempt):
                self._add_trial(attempt, labels, measured[attempt.recording, attempt.began])
            if not attempt.left_out:
                self._add_answers(attempt, labels)
        done = {attempt.trial for attempt in attempts if not attempt.left_out}
        for trial in sorted(set(range(1, block.plan.trials + 1)) - done):
            self._leave_out(place | {"trial": block.trials_before + trial}, NOT_RUN)
        return len(done) >= block.plan.trials

    def _measured(
        self, block: Block, attempts: Sequence[Attempt], code: str
    ) -> dict[tuple[str, float], MeasuredTrial | None]:
        found = {}
        for recording in block.recordings():
            own = [a for a in attempts if a.recording == recording.name and not a.left_out]
            scored = [attempt for attempt in own if _is_scored(attempt)]
            if not scored:
                continue
            name = recording.relative_to(self._study.folder)
            kept = self._study.folder / RESULTS / CACHE / name.with_suffix(".json")
            measured = kept_measures(recording, scored, kept)
            if measured is None:
                self._tell(f"Measuring {name}")
                measured = measure(recording, scored, kept)
                self.rows.recordings_read += 1
            if measured.simulated:
                self.rows.simulated.add(code)
            for attempt, trial in zip(scored, measured.trials, strict=True):
                found[attempt.recording, attempt.began] = trial
        return found

    def _add_trial(self, attempt: Attempt, labels: Row, trial: MeasuredTrial | None) -> None:
        if trial is None:
            self._leave_out(labels, NO_SAMPLES)
            return
        if not any(key.startswith("emg_rms.") for key in trial.whole):
            self._leave_out(labels, BAD_EMG)
        self.rows.trials.append(_observed(labels, trial.whole))
        for movement, values in zip(attempt.movements, trial.movements, strict=True):
            own = {"step": movement.step, "load_kg": movement.load_kg}
            self.rows.movements.append(_observed(labels | own, values))

    def _add_answers(self, attempt: Attempt, labels: Row) -> None:
        for answer in attempt.answers:
            is_text = isinstance(answer.answer, str)
            row = {key: value for key, value in labels.items() if key not in ("task", "about")}
            row |= {"mode": answer.mode, "question": answer.question}
            row["answer"] = answer.answer if isinstance(answer.answer, int | float) else None
            row["text"] = answer.answer if is_text else None
            self.rows.answers.append(row | answer.labelled_scale())

    def _leave_out(self, labels: Row, reason: str) -> None:
        keys = ("participant", "simulated", "visit", "condition", "trial")
        self.rows.left_out.append({key: labels[key] for key in keys} | {"reason": reason})


def gather(study: Study, tell: Callable[[str], None]) -> Rows:
    """Reads one recording at a time, and only those that it has not measured before."""
    gatherer = _Gatherer(study, tell)
    rows = gatherer.rows
    for person in rows.people:
        for visit in study.visits(person):
            gatherer.add_visit(visit)
    labelled = [each.labels for each in (*rows.trials, *rows.movements)]
    for row in (*labelled, *rows.visits, *rows.answers, *rows.left_out):
        row["simulated"] = row["participant"] in rows.simulated
    return rows


def _is_scored(attempt: Attempt) -> bool:
    return bool(attempt.movements) and attempt.task not in STILL_TASKS


def _labels(block: Block, attempt: Attempt, place: Row) -> Row:
    labels = place | {"mode": attempt.mode, "phase": attempt.phase, "task": attempt.task}
    labels["trial"] = block.trials_before + attempt.trial
    factors = {k: v for k, v in attempt.factors.items() if k not in (*labels, "practice")}
    return labels | factors | {f"set.{key}": value for key, value in attempt.settings.items()}


def _observed(labels: Row, values: Values) -> Observation:
    if labels["robot"] == "absent":
        values = {key: value for key, value in values.items() if key.startswith(WITHOUT_A_ROBOT)}
    return Observation(labels, values)
