"""Each person's medians, for every measure and group in which the levels are compared."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from statistics import median
from typing import Any

from controllerd.analysis.headings import factor, heading
from controllerd.analysis.summary import in_natural_order
from controllerd.errors import BadInput, listed, suggest
from controllerd.study.design import Design
from controllerd.study.results.rows import Observation, Row, Rows
from controllerd.study.results.settings import USUAL_MEASURES, Results

MAX_LEVELS, MAX_SAMPLES = 40, 2000


@dataclass(frozen=True)
class Sample:
    measure: str
    """A column of trials.csv, or a question."""
    group: str
    """Such as "direction_deg 60". Empty for all trials together."""
    values: dict[str, dict[str, float]]
    """For each level, each person's median. The reference comes first."""
    is_question: bool = False

    @property
    def title(self) -> str:
        return self.measure if self.is_question else heading(self.measure)

    @property
    def factor(self) -> float:
        """To the unit in its title."""
        return 1 if self.is_question else factor(self.measure)


@dataclass
class Selection:
    """What is compared, and in words what was set aside for it."""

    compare: str = "condition"
    samples: list[Sample] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def select(rows: Rows, design: Design, wanted: Results) -> Selection:
    found = Selection()
    is_used = _filter(rows, wanted, found.notes)
    trials = [trial for trial in rows.trials if is_used(trial.labels)]
    found.compare = compare = wanted.compare or _first_that_varies(trials)
    by = [key for key in wanted.by if key != compare]
    movements = [movement for movement in rows.movements if is_used(movement.labels)]
    ratings = [_rating(row) for row in rows.answers if row["answer"] is not None and is_used(row)]
    for key in (compare, *by):
        if movements and not any(key in movement.labels for movement in movements):
            raise BadInput(f"no trial of this study has a {key}; compare and group by other keys")

    levels = _levels([*movements, *ratings], compare, design, wanted, found.notes)
    measures = _measures(trials, wanted, found.notes)
    questions = list(dict.fromkeys(key for rating in ratings for key in rating.values))
    for keys in [[], by] if by else [[]]:
        # A trial can hold several steps, and in pick and place several loads.
        is_by_movement = not all(
            any(key in trial.labels for trial in trials) for key in (compare, *keys)
        )
        observed = movements if is_by_movement else trials
        found.samples += _samples(observed, measures, compare, keys, levels)
        found.samples += _samples(ratings, questions, compare, keys, levels, is_question=True)
    if len(found.samples) > MAX_SAMPLES:
        raise BadInput(
            f"that makes over {MAX_SAMPLES} comparisons; choose fewer measures or groups"
        )
    return found


def _filter(rows: Rows, wanted: Results, notes: list[str]) -> Callable[[Row], bool]:
    people = {row["participant"] for row in (*(t.labels for t in rows.trials), *rows.answers)}
    set_aside = people & rows.simulated if people - rows.simulated else set()
    if set_aside:
        notes.append(
            "Simulated participants are not mixed with real ones, so the figures and tests "
            f"leave out {listed(sorted(set_aside))}."
        )
    if any(trial.labels.get("catch") for trial in rows.trials):
        notes.append("Catch trials are in the tables, but not in the figures and tests.")
    last: dict[tuple[str, str], int] = defaultdict(int)
    for trial in rows.trials:
        phase = (trial.labels["condition"], trial.labels["phase"])
        last[phase] = max(last[phase], trial.labels.get("epoch", 0))
    if wanted.last_epochs and any(last.values()):
        notes.append(f"Only the last {wanted.last_epochs} epochs of each phase are compared.")

    def is_used(row: Row) -> bool:
        if wanted.last_epochs and "epoch" in row:
            epochs_after = last[row["condition"], row["phase"]] - row["epoch"]
            if epochs_after >= wanted.last_epochs:
                return False
        return row["participant"] not in set_aside and not row.get("catch")

    return is_used


def _first_that_varies(trials: Sequence[Observation]) -> str:
    for key in ("condition", "phase", "mode", "visit"):
        if len({trial.labels[key] for trial in trials}) > 1:
            return key
    return "condition"


def _rating(answer: Row) -> Observation:
    scale = f" ({answer['lowest']} to {answer['highest']})" if "highest" in answer else ""
    return Observation(answer, {answer["question"] + scale: answer["answer"]})


def _levels(
    observed: Sequence[Observation], key: str, design: Design, wanted: Results, notes: list[str]
) -> list[str]:
    """In the design's order, or else by size or as they came. The reference goes first."""
    seen = list(dict.fromkeys(each.labels[key] for each in observed if key in each.labels))
    if key == "condition":
        by_order = {name: each.order for name, each in design.conditions.items()}
        places = ("first", "balanced", "last")
        planned = sorted(by_order, key=lambda name: places.index(by_order[name]))
        seen = list(dict.fromkeys([*planned, *seen]))
    elif not any(isinstance(level, str) for level in seen):
        seen.sort()
    levels = [_named(level) for level in seen]
    if len(levels) > MAX_LEVELS:
        raise BadInput(f"{key} has over {MAX_LEVELS} levels; compare something else")
    reference = None if wanted.reference is None else _named(wanted.reference)
    if reference is not None and levels and reference not in levels:
        notes.append(f"The reference {reference!r} is no {key}; {suggest(reference, levels)}")
    return sorted(levels, key=lambda level: level != reference)


def _measures(trials: Sequence[Observation], wanted: Results, notes: list[str]) -> list[str]:
    known = list(dict.fromkeys(key for trial in trials for key in trial.values))
    chosen = []
    for pattern in wanted.measures:
        matches = [key for key in known if key == pattern or fnmatchcase(key, pattern)]
        if known and not matches and wanted.measures != USUAL_MEASURES:
            notes.append(f"No trial has the measure {pattern!r}; {suggest(pattern, known)}")
        chosen += matches
    return list(dict.fromkeys(chosen))


def _samples(
    observed: Iterable[Observation],
    measures: Sequence[str],
    compare: str,
    by: Sequence[str],
    levels: Sequence[str],
    is_question: bool = False,
) -> list[Sample]:
    groups: dict[str, list[Observation]] = defaultdict(list)
    for each in observed:
        if all(key in each.labels for key in (compare, *by)):
            groups[", ".join(f"{key} {_named(each.labels[key])}" for key in by)].append(each)
    samples = []
    for group in sorted(groups, key=in_natural_order):
        for measure in measures:
            medians = _medians(groups[group], measure, compare)
            values = {level: medians[level] for level in levels if level in medians}
            if values:
                samples.append(Sample(measure, group, values, is_question))
    return samples


def _medians(
    observed: Iterable[Observation], measure: str, compare: str
) -> dict[str, dict[str, float]]:
    values: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for each in observed:
        if measure in each.values:
            level = _named(each.labels[compare])
            values[level][each.labels["participant"]].append(each.values[measure])
    return {
        level: {code: float(median(own)) for code, own in people.items()}
        for level, people in values.items()
    }


def _named(level: Any) -> str:
    return f"{level:g}" if isinstance(level, float) else str(level)
