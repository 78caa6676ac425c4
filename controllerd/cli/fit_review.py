"""A fit as the terminal shows it: its scores, a plot and the verdict."""

from collections.abc import Mapping, Sequence
from typing import Any

from rich.console import Console
from rich.text import Text

from controllerd.cli.tables import print_scores
from controllerd.errors import printable

COLUMNS, ROWS = 68, 7
MARKS = {"reference": ("-", "dim"), "estimate": ("*", "bold cyan")}
COLOURS = {"good": "bold green", "usable": "bold yellow", "redo": "bold red"}


def print_validation(scores: Mapping[str, Any], console: Console) -> None:
    if not scores:
        return
    print_scores(f"Cross-validated, {scores['method']}:", scores["torques"], console)
    seconds = scores["plot"]["seconds"] / 2  # of the first fold alone, as both would not fit
    for torque, traces in scores["plot"]["torques"].items():
        title = f"{torque}, over {seconds:.0f} s unseen: - reference, * estimate"
        console.print(Text(printable(title)), soft_wrap=True)
        for line in chart({name: trace[: len(trace) // 2] for name, trace in traces.items()}):
            console.print(line, soft_wrap=True)


def print_verdict(verdict: Mapping[str, str], console: Console) -> None:
    console.print(Text(printable(verdict["text"]), COLOURS[verdict["grade"]]), soft_wrap=True)


def chart(traces: Mapping[str, Sequence[float]]) -> list[Text]:
    """Where the two meet, the estimate covers the reference."""
    values = [value for trace in traces.values() for value in trace]
    low, high = min(values), max(values)
    cells = [[(" ", "")] * COLUMNS for _ in range(ROWS)]
    for name, mark in MARKS.items():
        for column in range(COLUMNS):
            value = traces[name][column * len(traces[name]) // COLUMNS]
            cells[round((high - value) / (high - low or 1) * (ROWS - 1))][column] = mark
    labels = [f"{high:.3g}", *[""] * (ROWS - 2), f"{low:.3g}"]
    lines = [Text.assemble(f"{label:>8} |", *row) for label, row in zip(labels, cells, strict=True)]
    for line in lines:
        line.rstrip()
    return lines
