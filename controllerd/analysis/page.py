"""A report as one HTML page, with nothing to fetch and nothing that runs."""

import base64
import json
from collections import Counter
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

from controllerd.analysis.digest import Digest
from controllerd.analysis.figures import figures

START = "<!DOCTYPE html>\n<!-- controllerd report -->\n"
POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
MAX_ROWS = 2000
HEADINGS = {
    "duration_s": "Duration (s)",
    "human_work_j": "Wearer's work (J)",
    "estimated_work_j": "Wearer's work from EMG (J)",
    "robot_work_j": "Robot's work (J)",
    "path_m": "Hand or foot path (m)",
    "jerk_m_s2": "Integrated jerk (m/s²)",
    "sparc": "SPARC",
    "tracking_rmse_deg": "Tracking RMSE (°)",
    "tracking_rmse_mm": "Tracking RMSE (mm)",
    "tracking_r2": "Tracking r²",
    "nrmse": "NRMSE",
    "nrmse_shifted": "NRMSE, delay taken out",
    "delay_ms": "Delay (ms)",
    "time": "Time (s)",
}
STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1b1f24; max-width: 68rem; margin: 2rem auto;
  padding: 0 1rem; overflow-wrap: anywhere }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #ccd } h3 { margin-bottom: .3rem }
div { overflow-x: auto } img { width: 100% } pre { white-space: pre-wrap }
table { border-collapse: collapse; font-size: 13px; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .45rem; border-bottom: 1px solid #e2e4ea; text-align: left;
  overflow-wrap: normal } th { vertical-align: bottom } .n { text-align: right }
.k { white-space: nowrap }
mark { background: #ffe08a; padding: .1rem .5rem; border-radius: 4px }
"""


def page(digest: Digest, summary: dict[str, Any]) -> str:
    drawn, name = figures(digest, summary, HEADINGS), escape(digest.header.path.name)

    def figure(key: str) -> str:
        if key not in drawn:
            return ""
        data = f"data:image/svg+xml;base64,{base64.b64encode(drawn[key]).decode()}"
        return f'<img src="{data}" alt="Figure: {key}">'

    modes = [{"mode": mode} | found for mode, found in summary["modes"].items()]
    movements = (
        "the protocol's finished trials" if summary["cued"] else "movements found by their speed"
    )
    about = f"{summary['profile']}, {summary['duration_s']:.1f} s, controllerd {summary['version']}"
    parts = [
        f"{START}<html lang=en><meta charset=utf-8><title>{name}</title>",
        f'<meta http-equiv=Content-Security-Policy content="{POLICY}">',
        f"<meta name=viewport content='width=device-width'><style>{STYLE}</style><h1>{name}</h1>",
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
        "<h3>By mode: over all its time</h3>",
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
    return "\n".join(parts) + "\n</html>\n"


def _outcome_tables(rows: Sequence[Mapping[str, Any]]) -> list[str]:
    general = [{k: v for k, v in row.items() if not k.startswith("emg_rms.")} for row in rows]
    muscles = [
        {k: row[k] for k in ("mode", "phase") if k in row}
        | {
            f"{k[8:].replace('_', ' ')} ": 100 * v
            for k, v in row.items()
            if k.startswith("emg_rms.")
        }
        for row in rows
    ]
    return [_table(general), *["<p>EMG RMS, in % of MVC</p>", _table(muscles)] * bool(rows)]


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
    if not rows:
        return if_empty
    keys = list(dict.fromkeys(key for row in rows for key in row))
    kinds = {
        k: " class=n" * any(isinstance(row.get(k), (int, float)) for row in rows) for k in keys
    }
    kinds |= dict.fromkeys(("mode", "phase"), " class=k")
    head = "".join(f"<th{kinds[key]}>{escape(HEADINGS.get(key, key))}</th>" for key in keys)
    body = (
        "".join(f"<td{kinds[key]}>{_cell(row.get(key))}</td>" for key in keys)
        for row in rows[:MAX_ROWS]
    )
    more = f"<small>The first {MAX_ROWS} of {len(rows)}.</small>" * (len(rows) > MAX_ROWS)
    lines = "".join(f"<tr>{row}</tr>" for row in (head, *body))
    return f"<div><table>{lines}</table></div>{more}"


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"
    if isinstance(value, list):
        value = " to ".join(map(str, value))
    return "–" if value is None else escape(str(value))
