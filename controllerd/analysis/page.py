"""A report as one HTML page, with nothing to fetch and nothing that runs."""

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

from controllerd.analysis import markup
from controllerd.analysis.digest import Digest
from controllerd.analysis.figures import figures
from controllerd.analysis.headings import FAMILIES, HEADINGS, factor, heading

COLUMNS = HEADINGS | {
    "nrmse": "NRMSE",
    "nrmse_shifted": "NRMSE, delay taken out",
    "delay_ms": "Delay (ms)",
    "time": "Time (s)",
}


def page(digest: Digest, summary: dict[str, Any]) -> str:
    drawn = figures(digest, summary, HEADINGS)

    def figure(key: str) -> str:
        return markup.image(drawn[key], f"Figure: {key}") if key in drawn else ""

    modes = [{"mode": mode} | found for mode, found in summary["modes"].items()]
    movements = (
        "the protocol's finished trials" if summary["cued"] else "movements found by their speed"
    )
    of_a_mode = "its scored movements" if summary["cued"] else "all its time"
    about = f"{summary['profile']}, {summary['duration_s']:.1f} s, controllerd {summary['version']}"
    parts = [
        f"<p>{'<mark>Simulated</mark> ' * summary['simulated']}{escape(about)}</p>",
        "<h2>Faults</h2>",
        _table([_only(event, "time", "event", "cause", "detail") for event in summary["faults"]]),
        f"<h2>Signals</h2>{figure('signals')}{figure('emg')}",
        "<h2>Estimate against reference</h2><p>The reference is the limb's inverse dynamics, less "
        "the robot's torque. It includes a carried load only where a protocol named one.</p>",
        figure("estimate"),
        _table([{"joint": joint} | scores for joint, scores in summary["estimate"].items()]),
        f"<h2>Outcomes</h2><h3>By phase: medians over {movements}</h3>{figure('outcomes')}",
        *_outcome_tables(summary["phases"]),
        f"<h3>By mode: over {of_a_mode}</h3>",
        *_outcome_tables(modes),
        "<h2>Questionnaire</h2>",
        _table(_by_question(summary["answers"])),
        f"<h2>Loop timing</h2><p>{summary['ticks']} ticks, {summary['missed']} missed.</p>",
        figure("timing"),
        _table([{"µs": key} | found for key, found in summary["timing_us"].items()], ""),
        "<h2>Events</h2>",
        _table([_only(e, "time", "event") | {"details": _rest(e)} for e in summary["changes"]]),
        *(
            f"<details><summary>The {part} as the recording began</summary>"
            f"<pre>{escape(json.dumps(setup, indent=1)[:100_000])}</pre></details>"
            for part in ("profile", "model")
            if (setup := digest.header.setup(part))
        ),
    ]
    return markup.document(digest.header.path.name, parts)


def _outcome_tables(rows: Sequence[Mapping[str, Any]]) -> list[str]:
    parts = [_table([{key: row[key] for key in row if "." not in key} for row in rows])]
    for family in FAMILIES:
        members = [_members(row, family) for row in rows]
        if any(members):
            places = [{key: row[key] for key in ("mode", "phase") if key in row} for row in rows]
            both = [place | values for place, values in zip(places, members, strict=True)]
            parts += [f"<p>{escape(heading(family))}</p>", _table(both)]
    return parts


def _members(row: Mapping[str, Any], family: str) -> dict[str, float]:
    # The space keeps a muscle's name apart from those of the other columns.
    return {
        f"{key.partition('.')[2].replace('_', ' ')} ": factor(key) * value
        for key, value in row.items()
        if key.startswith(f"{family}.")
    }


def _by_question(answers: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """A column for each phase and mode. Asked again there, a question gets another row."""
    rows: dict[tuple[str, int], dict[str, Any]] = {}
    asked = Counter[tuple[str, str]]()
    for answer in answers:
        question = str(_only(answer, "question", "scale"))
        column = f"{answer.get('phase')}: {answer.get('mode')}"
        asked[question, column] += 1
        row = rows.setdefault(
            (question, asked[question, column]), _only(answer, "question", "scale")
        )
        row[column] = answer.get("answer")
    return list(rows.values())


def _only(event: Mapping[str, Any], *keys: str) -> dict[str, Any]:
    return {key: event.get(key) for key in keys}


def _rest(event: Mapping[str, Any]) -> str:
    details = {k: v for k, v in event.items() if k not in ("time", "event") and v is not None}
    return ", ".join(f"{key} {value}" for key, value in details.items())


def _table(rows: Sequence[Mapping[str, Any]], if_empty: str = "<p>None.</p>") -> str:
    return markup.table(rows, COLUMNS, if_empty)
