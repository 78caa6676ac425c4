"""Each person's paired values: one panel a measure, and one line a person."""

import io
import math
import textwrap
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from controllerd.analysis.figures import COLOURS, PAPER, WIDTH_IN
from controllerd.analysis.plots import Figure, rc_context
from controllerd.errors import printable
from controllerd.study.results.samples import Sample

PANEL_IN = 1.9
MEAN = {"color": "black", "linewidth": 1.8, "marker": "s", "markersize": 4, "zorder": 3}


def paired_values(samples: Sequence[Sample], simulated: bool) -> bytes:
    """As SVG."""
    people = sorted({code for s in samples for level in s.values.values() for code in level})
    levels = max(len(sample.values) for sample in samples)
    columns = 4 if levels <= 3 else 3 if levels <= 6 else 2
    columns = min(columns, max(2, len(samples)))
    rows = math.ceil(len(samples) / columns)
    # A letter that the font lacks is still text in the SVG, and the browser has it.
    with rc_context(PAPER), warnings.catch_warnings(action="ignore"):
        figure = Figure((WIDTH_IN, 0.5 + PANEL_IN * rows), layout="constrained")
        lines: dict[str, Any] = {}
        for place, sample in enumerate(samples, 1):
            lines |= _panel(figure.add_subplot(rows, columns, place), sample, people)
        figure.legend(
            list(lines.values()), list(lines), loc="outside lower center", ncols=len(lines)
        )
        title = ["Simulated participants"] * simulated + [printable(samples[0].group)]
        figure.suptitle(": ".join(filter(None, title)), fontsize=9, fontweight="bold")
        figure.savefig(buffer := io.BytesIO(), format="svg", metadata={"Date": None})
    return buffer.getvalue()


def _panel(axes: Any, sample: Sample, people: Sequence[str]) -> dict[str, Any]:
    """Returns the lines for the legend."""
    levels = sample.values.values()
    table = sample.factor * np.array([[lv.get(code, np.nan) for lv in levels] for code in people])
    has_own_colours = len(people) < len(COLOURS) - 1  # the last two are black and grey
    lines = {}
    for number, (code, values) in enumerate(zip(people, table, strict=True)):
        colour = COLOURS[number] if has_own_colours else COLOURS[0]
        (line,) = axes.plot(values, "o-", color=colour, markersize=2.5, alpha=0.6)
        lines[f"{code} " if has_own_colours else "One participant"] = line
    (lines["Mean"],) = axes.plot(np.nanmean(table, axis=0), **MEAN)
    names = [printable(level)[:24] for level in sample.values]
    is_tight = len(names) * max(map(len, names)) > 22
    slant = {"rotation": 30, "ha": "right", "rotation_mode": "anchor"} if is_tight else {}
    axes.set_xticks(range(len(names)), names, fontsize=7, **slant)
    axes.set_xlim(-0.35, len(names) - 0.65)
    axes.tick_params(axis="y", labelsize=7)
    axes.set_title(_wrapped(sample.title), fontsize=7.5)
    return lines


def _wrapped(title: str) -> str:
    """With the unit on a line of its own."""
    name, bracket, unit = printable(title).rpartition(" (")
    lines = [name, f"({unit}"] if bracket else [unit]
    return "\n".join(textwrap.fill(line, 28, max_lines=3) for line in lines)
