"""Scores as tables for the terminal."""

from collections.abc import Mapping, Sequence
from typing import Any

from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from controllerd.errors import printable

NUMBERS = {
    "count": ("count", "d"),
    "seconds": ("seconds", "g"),
    "nrmse": ("NRMSE", ".3f"),
    "r": ("r", ".3f"),
    "delay_ms": ("delay ms", ".0f"),
    "nrmse_shifted": ("NRMSE, shifted", ".3f"),
    "angle_rmse_deg": ("angle error °", ".1f"),
    "number": ("#", "d"),
    "rate_hz": ("Hz", ".7g"),
    "samples": ("samples", "d"),
    "missing": ("missing", "d"),
    "rms": ("RMS", ".4g"),
    "gain": ("gain", ".4f"),
}


def print_rows(
    title: str, rows: Sequence[Mapping[str, Any]], console: Console | None = None
) -> None:
    def cell(key: str, value: Any) -> Text:
        if key in NUMBERS:
            return Text("" if value is None else format(value, NUMBERS[key][1]))
        return Text(printable(", ".join(value) if isinstance(value, list) else value))

    keys = rows[0] if rows else ()
    columns = (Column(NUMBERS[k][0], justify="right") if k in NUMBERS else Column(k) for k in keys)
    table, console = Table(*columns, box=None), console or Console()
    for row in rows:
        table.add_row(*(cell(key, value) for key, value in row.items()))
    console.print(Text(printable(title)), soft_wrap=True)
    console.print(table)


def print_scores(
    title: str, scores: Mapping[str, Mapping[str, float]], console: Console | None = None
) -> None:
    print_rows(title, [{"torque": torque, **values} for torque, values in scores.items()], console)
