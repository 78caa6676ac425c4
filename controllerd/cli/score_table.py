"""Scores as a table for the terminal."""

from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from controllerd.errors import printable

FORMATS = {"nrmse": ".3f", "r": ".3f", "delay_ms": ".0f", "nrmse_shifted": ".3f"}
HEADINGS = ("NRMSE", "r", "delay ms", "NRMSE, shifted")


def print_scores(title: str, scores: dict[str, dict[str, float]]) -> None:
    table = Table("torque", *(Column(name, justify="right") for name in HEADINGS), box=None)
    for torque, values in scores.items():
        table.add_row(Text(printable(torque)), *(f"{values[k]:{f}}" for k, f in FORMATS.items()))
    console = Console()
    console.print(Text(printable(title)), soft_wrap=True)
    console.print(table)
