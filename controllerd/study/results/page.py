"""A study's results as one page: the summary first, then the figures, the tests and the gaps."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from html import escape
from statistics import mean

from controllerd import __version__
from controllerd.analysis.markup import document, image, table
from controllerd.study.design import Design
from controllerd.study.results.comparisons import Comparison
from controllerd.study.results.rows import Row, Rows
from controllerd.study.results.samples import Selection
from controllerd.study.results.statistics import LIBRARY
from controllerd.study.results.wording import number, p_value, percent, summary

METHOD = (
    "<p>A person's value is the median over their trials or movements, and only scored movements "
    "count. The ANOVA has repeated measures, and takes the people who have every level. It has "
    "the Greenhouse–Geisser correction unless Mauchly's test could be made and passed. Each pair "
    "has a paired t-test, or Wilcoxon's test where Shapiro–Wilk rejects the normality of the "
    "differences, with Holm's correction over the pairs. A star also needs the measure's own p to "
    "stay below 0.05 after Holm's correction over all the measures. "
    f"The tests are those of {LIBRARY} and SciPy, in controllerd {__version__}.</p>"
)


def page(
    design: Design,
    rows: Rows,
    selection: Selection,
    groups: Mapping[str, Sequence[Comparison]],
    figures: Mapping[str, bytes],
    simulated: bool,
) -> str:
    """`groups` and `figures` go by the group's name, which is empty for all trials together."""
    mark = " <mark>Simulated</mark>" * simulated

    def figure(group: str) -> str:
        if group not in figures:
            return "<p>Not drawn; participants.csv has the values.</p>" if groups else ""
        return image(figures[group], f"Each person's values. {group}")

    overall = groups.get("", [])
    sentences = summary(rows, selection, overall, simulated)
    parts = [
        f"<p>{escape(design.about)}</p>",
        f"<h2>Summary{mark}</h2><ul>{''.join(f'<li>{escape(s)}' for s in sentences)}</ul>",
        _means(overall),
        f"<h2>Each person's values{mark}</h2>{figure('')}",
        f"<h2>Statistics{mark}</h2>{METHOD}{_tests(overall)}",
    ]
    for group, own in groups.items():
        if group:
            parts.append(f"<h2>{escape(group)}{mark}</h2>{_means(own)}{figure(group)}")
            parts.append(f"<details><summary>Statistics</summary>{_tests(own)}</details>")
    comments = [_only(a, "condition", "question", "text") for a in rows.answers if a["text"]]
    if comments:
        parts.append(f"<h2>Answers in words</h2>{table(comments)}")
    parts.append(f"<h2>Trials left out</h2>{table(_left_out(rows))}")
    parts.append(f"<h2>Visits</h2>{table([_visit(visit) for visit in rows.visits])}")
    return document(design.name, parts)


def _means(comparisons: Sequence[Comparison]) -> str:
    """Each level's mean, and its change from the reference."""
    rows: list[Row] = []
    for each in comparisons:
        changes = {pair.second: pair for pair in each.against_reference}
        row = {"Measure": each.sample.title}
        for level, values in each.sample.values.items():
            cell = number(each.sample.factor * mean(values.values()))
            if level in changes and changes[level].change_percent is not None:
                cell += f" ({percent(changes[level].change_percent)})"
            if level in changes and each.differs(changes[level]):
                cell += " ★"
            row[f"{level} "] = cell  # the space keeps a level apart from the first column
        rows.append(row)
    if not rows:
        return ""
    widest = max(rows, key=len)
    rows = [dict.fromkeys(widest) | row for row in rows]
    return table(rows) + (
        "<p><small>Means across people. In brackets is the change from the row's first value, "
        "in those who have both. ★ marks a change that the tests support.</small></p>"
    )


def _tests(comparisons: Sequence[Comparison]) -> str:
    anovas = [_anova(each) for each in comparisons if len(each.sample.values) > 1]
    pairs = [row for each in comparisons for row in _pairs(each)]
    return f"<h3>Repeated-measures ANOVA</h3>{table(anovas)}<h3>Pairs</h3>{table(pairs)}"


def _anova(each: Comparison) -> Row:
    found = asdict(each.anova) if each.anova else {}
    row = {"Measure": each.sample.title, "People": found.get("people"), "F": found.get("f")}
    row["df"] = f"{found['df_effect']}, {found['df_error']}" if found else None
    row |= {"Mauchly's W": found.get("mauchly_w"), "Its p": p_value(found.get("mauchly_p"))}
    row |= {"ε": found.get("epsilon"), "p": p_value(each.anova.p if each.anova else None)}
    row |= {"Partial η²": found.get("partial_eta2"), "p over measures": p_value(each.p_across)}
    if each.anova:
        return row | {"Note": "Greenhouse–Geisser" * each.anova.is_corrected}
    return row | {"Note": "too few people with every level, or no spread between them"}


def _pairs(each: Comparison) -> list[Row]:
    return [
        {
            "Measure": each.sample.title,
            "Pair": f"{pair.second} − {pair.first}",
            "People": pair.people,
            "Change": percent(pair.change_percent),
            "Shapiro–Wilk p": p_value(pair.shapiro_p),
            "Test": pair.test,
            "t or W": pair.statistic,
            "p": p_value(pair.p),
            "Holm p": p_value(pair.p_holm),
            "Cohen's d": pair.cohen_d,
            "Note": "★" if each.differs(pair) else pair.note,
        }
        for pair in each.pairs
    ]


def _left_out(rows: Rows) -> list[Row]:
    """One row for the trials that share a reason."""
    trials = defaultdict(list)
    for row in rows.left_out:
        trials[_who(row), row["visit"], row["condition"], row["reason"]].append(row["trial"])
    return [
        {"participant": who, "visit": visit, "condition": condition}
        | {"trials": _ranges(numbers), "reason": reason}
        for (who, visit, condition, reason), numbers in trials.items()
    ]


def _ranges(numbers: Sequence[int | None]) -> str:
    runs: list[list[int]] = []
    for trial in sorted({n for n in numbers if n is not None}):
        if runs and trial == runs[-1][-1] + 1:
            runs[-1].append(trial)
        else:
            runs.append([trial])
    return ", ".join(f"{r[0]}–{r[-1]}" if len(r) > 1 else str(r[0]) for r in runs) or "all"


def _visit(visit: Row) -> Row:
    return _only(visit, "visit", "order") | {"finished": "yes" if visit["finished"] else "no"}


def _only(row: Row, *keys: str) -> Row:
    return {"participant": _who(row)} | {key: row[key] for key in keys}


def _who(row: Row) -> str:
    return row["participant"] + " (simulated)" * row["simulated"]
