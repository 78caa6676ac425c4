"""One frame of the control stream, drawn for a terminal."""

import math

from rich.bar import Bar
from rich.panel import Panel
from rich.table import Table

WIDTH = 30
# For each group: its heading, a factor to the unit shown, that unit, the bar's range and colour.
GROUPS = {
    "envelope": ("EMG", 100.0, "% MVC", (0, 50), "green"),
    "angle": ("angle", math.degrees(1), "°", (-40, 150), "cyan"),
    "reference": ("reference", math.degrees(1), "°", (-40, 150), "blue"),
    "temperature": ("wire", 1.0, "°C", (0, 135), "red"),
    "estimate": ("wearer's torque", 1.0, "N·m", (-5, 20), "yellow"),
    "interaction": ("robot's help", 1.0, "N·m", (-5, 20), "magenta"),
}


def live_view(title: str, sample: dict[str, float]) -> Panel:
    grid = Table.grid(padding=(0, 1))
    for justify in ("left", "left", "left", "right", "left"):
        grid.add_column(justify=justify)
    for group, (heading, factor, unit, (low, high), colour) in GROUPS.items():
        members = {k.partition(".")[2]: v for k, v in sample.items() if k.startswith(f"{group}.")}
        for index, (name, value) in enumerate(members.items()):
            ends = sorted([-low, value * factor - low])
            bar = Bar(high - low, ends[0], ends[1], width=WIDTH, color=colour)
            grid.add_row("" if index else heading, name, bar, f"{value * factor:5.1f}", unit)
    return Panel(grid, title=title, expand=False)
