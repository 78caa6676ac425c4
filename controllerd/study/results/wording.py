"""A study's results in sentences."""

from collections.abc import Sequence

from controllerd.study.results.comparisons import Comparison
from controllerd.study.results.rows import NOT_RUN, Rows
from controllerd.study.results.samples import Selection
from controllerd.study.results.statistics import MIN_FOR_WILCOXON, MIN_PEOPLE, Pair

MAX_FINDINGS = 10


def summary(
    rows: Rows, selection: Selection, overall: Sequence[Comparison], simulated: bool
) -> list[str]:
    sentences = [_counts(rows)]
    if simulated:
        sentences.append("These results are simulated, and say nothing about real people.")
    return [*sentences, *_findings(overall, selection.compare), *selection.notes]


def number(value: float) -> str:
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:#.3g}"


def percent(change: float | None) -> str | None:
    return None if change is None else f"{round(change):+} %"


def p_value(p: float | None) -> str | None:
    if p is None:
        return None
    return "<0.001" if p < 0.001 else f"{p:.3f}"


def _counts(rows: Rows) -> str:
    people = _counted(len(rows.people), "participant")
    if rows.simulated:
        people += f" ({len(rows.simulated)} simulated)"
    finished = sum(visit["finished"] for visit in rows.visits)
    left_out = sum(row["reason"] != NOT_RUN for row in rows.left_out)
    return (
        f"{people}, with {finished} of {_counted(len(rows.visits), 'visit')} finished and "
        f"{_counted(len(rows.trials), 'scored trial')}. "
        f"{_counted(left_out, 'trial') if left_out else 'No trial'} left out."
    )


def _findings(overall: Sequence[Comparison], compare: str) -> list[str]:
    pairs = [(each, pair) for each in overall for pair in each.pairs]
    if not pairs:
        return [f"There is nothing to compare yet: that needs a second {compare} with results."]
    people = max(pair.people for _, pair in pairs)
    if people < MIN_PEOPLE:
        return [
            f"There are too few people for a test: it needs {MIN_PEOPLE} with both values of a "
            f"pair, and the study has {people}."
        ]
    found = [_finding(each, pair, compare) for each, pair in pairs if each.differs(pair)]
    if len(found) > MAX_FINDINGS:
        found[MAX_FINDINGS:] = [f"{len(found) - MAX_FINDINGS} more have a star under Statistics."]
    if not found:
        tested = _counted(sum(each.p is not None for each in overall), "measure")
        found.append(f"The tests of {tested} find no effect of the {compare}.")
    if people < MIN_FOR_WILCOXON:
        found.append(
            f"With {people} people, only a very large effect can be found, and they are too few "
            "for Wilcoxon's test to find any."
        )
    return found


def _finding(each: Comparison, pair: Pair, compare: str) -> str:
    before, after = (each.sample.factor * (m or 0) for m in (pair.first_mean, pair.second_mean))
    way = "lower" if after < before else "higher"
    kind = "" if compare in ("condition", "mode") else f"{compare} "
    p = f"p = {p_value(pair.p_holm)}".replace("= <", "< ")
    return (
        f"{each.sample.title}: {way} with {kind}{pair.second} than with {kind}{pair.first}, "
        f"{number(after)} against {number(before)} ({p})."
    )


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"
