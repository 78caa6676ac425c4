"""Writes a study's `results` folder."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from controllerd.analysis.markup import START
from controllerd.errors import BadInput
from controllerd.files.output import atomically, check_output
from controllerd.study.folder import Study
from controllerd.study.results import tables
from controllerd.study.results.rows import RESULTS, Rows, gather
from controllerd.study.results.samples import Selection, select
from controllerd.study.results.settings import Results

if TYPE_CHECKING:
    from controllerd.study.results.comparisons import Comparison

MAX_PANELS = 120


def report(study: Study, wanted: Results, tell: Callable[[str], None]) -> dict[str, Any]:
    folder = study.folder / RESULTS
    if not study.participants():
        raise BadInput(f"{study.folder} has no participant yet; run `study visit` first")
    if folder.exists() and not folder.is_dir():
        raise BadInput(f"{folder} is a file, where the results belong; move it")
    folder.mkdir(exist_ok=True)
    check_output(folder / "report.html", (), lambda start: start.startswith(START))
    rows = gather(study, tell)
    tables.write_rows(folder, rows)
    selection = select(rows, study.design, wanted)
    tables.write_people(folder, rows, selection.samples)
    return _test_and_draw(study, rows, selection, folder)


def _test_and_draw(study: Study, rows: Rows, selection: Selection, folder: Path) -> dict[str, Any]:
    # These need libraries of an extra, and the tables are worth having without them.
    from controllerd.study.results.comparisons import compare
    from controllerd.study.results.page import page
    from controllerd.study.results.wording import summary

    comparisons = compare(selection.samples)
    compared = {c for s in selection.samples for level in s.values.values() for c in level}
    simulated = (compared or {person.code for person in rows.people}) <= rows.simulated
    pairs, anovas = tables.statistics_rows(comparisons, simulated)
    tables.write_table(folder / "statistics.csv", pairs, tables.WHAT)
    tables.write_table(folder / "anova.csv", anovas, tables.WHAT)

    groups = defaultdict(list)
    for each in comparisons:
        groups[each.sample.group].append(each)
    figures = _figures(groups, simulated)
    if "" in figures:
        _write(folder / "figure.svg", figures[""].decode())
    _write(folder / "report.html", page(study.design, rows, selection, groups, figures, simulated))
    return {
        "output": str(folder / "report.html"),
        "simulated": simulated,
        "participants": len(rows.people),
        "trials": len(rows.trials),
        "left_out": rows.left_out,
        "recordings_read": rows.recordings_read,
        "compare": selection.compare,
        "summary": summary(rows, selection, groups.get("", []), simulated),
        "statistics": pairs,
        "anova": anovas,
    }


def _figures(groups: Mapping[str, Sequence["Comparison"]], simulated: bool) -> dict[str, bytes]:
    from controllerd.study.results.figure import paired_values

    figures = {}
    room = MAX_PANELS
    for group, comparisons in groups.items():
        samples = [each.sample for each in comparisons[:MAX_PANELS]]
        if len(samples) <= room:
            figures[group] = paired_values(samples, simulated)
            room -= len(samples)
    return figures


def _write(path: Path, text: str) -> None:
    with atomically(path) as file:
        file.write(text)
