"""The CSV files of a study's results."""

import csv
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from controllerd.files.output import as_text_cell, atomically, check_output
from controllerd.study.results.rows import Observation, Row, Rows
from controllerd.study.results.samples import Sample

if TYPE_CHECKING:
    from controllerd.study.results.comparisons import Comparison

WHO = ["participant", "simulated"]
PLACE = [*WHO, "visit", "condition", "order", "robot", "mode", "phase"]
WHAT = ["measure", "group", "simulated"]


def write_rows(folder: Path, rows: Rows) -> None:
    _write_observations(folder / "trials.csv", rows.trials)
    _write_observations(folder / "movements.csv", rows.movements)
    write_table(
        folder / "answers.csv", rows.answers, [*PLACE, "trial", "question", "answer", "text"]
    )
    write_table(
        folder / "left_out.csv", rows.left_out, [*WHO, "visit", "condition", "trial", "reason"]
    )


def write_people(folder: Path, rows: Rows, samples: Sequence[Sample]) -> None:
    """One row a person and one column a level, as a repeated-measures ANOVA in JASP wants."""
    people = {
        person.code: {"participant": person.code, "simulated": person.code in rows.simulated}
        | person.model_dump(include={"height_m", "mass_kg", "side", "row"})
        for person in rows.people
    }
    for sample in samples:
        for level, values in sample.values.items():
            column = ".".join(filter(None, [sample.measure, sample.group, level]))
            for code, value in values.items():
                people[code][column] = value
    write_table(folder / "participants.csv", list(people.values()), WHO)


def statistics_rows(
    comparisons: Sequence["Comparison"], simulated: bool
) -> tuple[list[Row], list[Row]]:
    """Those of the pairs, and those of the ANOVAs."""
    pairs, anovas = [], []
    for each in comparisons:
        what = {"measure": each.sample.measure, "group": each.sample.group, "simulated": simulated}
        for pair in each.pairs:
            verdict = {"p_across_measures": each.p_across, "differs": each.differs(pair)}
            pairs.append(what | asdict(pair) | verdict)
        if each.anova:
            anovas.append(what | asdict(each.anova) | {"p": each.anova.p})
    return pairs, anovas


def write_table(path: Path, rows: Sequence[Row], first: Sequence[str]) -> None:
    """The columns `first` are there even if no row is."""
    check_output(path, (), lambda start: first[0] in start.partition("\n")[0])
    keys = list(dict.fromkeys([*first, *(key for row in rows for key in row)]))
    with atomically(path) as file:
        writer = csv.writer(file)
        writer.writerow(map(cell, keys))
        writer.writerows([cell(row.get(key)) for key in keys] for row in rows)


def _write_observations(path: Path, observed: Sequence[Observation]) -> None:
    labels = [*PLACE, "task", "trial", *(key for each in observed for key in each.labels)]
    write_table(path, [each.labels | each.values for each in observed], labels)


def cell(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return "TRUE" if value else "FALSE"  # the one spelling that R and pandas both know
    if isinstance(value, int | float):
        return f"{value:.10g}"
    return as_text_cell(str(value).encode(errors="replace").decode().replace("\0", ""))
