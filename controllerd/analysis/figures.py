"""A report's figures, as SVG with real text, at the width of a two-column page."""

import io
import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np

from controllerd.analysis.digest import TIMING_BINS_US, Digest
from controllerd.analysis.effort import muscles_in
from controllerd.analysis.plots import STYLE, Figure, rc_context
from controllerd.analysis.summary import mode_spans
from controllerd.compiled import Array
from controllerd.errors import printable
from controllerd.hal.trace import Trace

WIDTH_IN, POINTS, MAX_LINES = 7.2, 900, 12
# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999"]
PAPER = STYLE | {
    "font.size": 8,
    "lines.linewidth": 0.8,
    "svg.fonttype": "none",
    "legend.frameon": False,
}
PAPER |= {"font.sans-serif": ["Helvetica", "Arial", "DejaVu Sans"]}
SHOWN_AS = {
    "rad": ("°", 180 / np.pi),
    "rad/s": ("°/s", 180 / np.pi),
    "N.m": ("N·m", 1),
    "1": ("%", 100),
    "degC": ("°C", 1),
}
PANELS = {
    "envelope": ("EMG envelope", ()),
    "angle": ("Angle", ("target", "reference")),
    "handle": ("Handle", ("target",)),
    "interaction": ("Robot on limb", ()),
    "command": ("Command", ()),
    "temperature": ("Wire", ()),
}
BARS = (
    "human_work_j",
    "robot_work_j",
    "jerk_m_s2",
    "sparc",
    "tracking_rmse_deg",
    "tracking_rmse_mm",
    "duration_s",
)


def figures(digest: Digest, summary: dict[str, Any], headings: dict[str, str]) -> dict[str, bytes]:
    drawn = {}
    with rc_context(PAPER):
        for name, figure in _all(digest, summary, headings):
            figure.savefig(buffer := io.BytesIO(), format="svg", metadata={"Date": None})
            drawn[name] = buffer.getvalue()
    return drawn


def _all(
    digest: Digest, summary: dict[str, Any], headings: dict[str, str]
) -> Iterator[tuple[str, Figure]]:
    yield "signals", _signals(digest, summary)
    if digest.emg:
        yield "emg", _raw(digest.emg, digest.control.time[0])
    if "estimate" in digest.control and digest.control["estimate"].any():
        yield "estimate", _estimate(digest.control)
    if summary["phases"]:
        yield "outcomes", _outcomes(summary["phases"], headings)
    if digest.timing:
        yield "timing", _timing(digest.timing)


def _panels(count: int, height_in: float, **options: Any) -> tuple[Figure, Any]:
    figure = Figure((WIDTH_IN, 0.5 + height_in * count), layout="constrained")
    return figure, figure.subplots(count, 1, sharex=True, squeeze=False, **options)[:, 0]


def _thinned(time: Array, values: Array) -> tuple[Array, Array]:
    """The lowest and highest of each stretch, so that peaks survive."""
    if len(time) <= 2 * POINTS:
        return time, values
    starts = np.linspace(0, len(time), POINTS, endpoint=False).astype(int)
    extremes = [extreme.reduceat(values, starts) for extreme in (np.fmin, np.fmax)]
    return np.repeat(time[starts], 2), np.column_stack(extremes).ravel()


def _legend(axes: Any) -> None:
    lines = [line for line in axes.lines if line.get_gid()]
    labels = [printable(line.get_gid())[:30] for line in lines]
    axes.legend(
        lines, labels, loc="upper left", bbox_to_anchor=(1, 1), fontsize=6.5, labelspacing=0.2
    )


def _signals(digest: Digest, summary: dict[str, Any]) -> Figure:
    control, units = digest.control, dict(digest.control.channels)
    groups, time = [group for group in PANELS if group in control], control.time - control.time[0]
    figure, panels = _panels(len(groups), 1.25)
    for axes, group in zip(panels, groups, strict=True):
        members = muscles_in(group, control) if group == "envelope" else control.members(group)
        for n, member in enumerate(members[:MAX_LINES]):
            unit, factor = SHOWN_AS.get(unit := units[f"{group}.{member}"], (unit, 1))
            colour = COLOURS[n % len(COLOURS)]
            axes.plot(
                *_thinned(time, factor * control[f"{group}.{member}"]), color=colour, gid=member
            )
            for other in PANELS[group][1]:
                if (name := f"{other}.{member}") in control and control[name].any():
                    shown = control["target_on"] > 0.99 if other == "target" else True
                    wanted = np.where(shown, factor * control[name], np.nan)
                    axes.plot(*_thinned(time, wanted), ":", color=colour, gid=f"{member}, {other}")
        axes.set_ylabel(f"{PANELS[group][0]} ({printable(unit)})")
        _legend(axes)
        for fault in summary["faults"][:100]:
            axes.axvline(fault["time"], color="red", linewidth=0.8)
    for n, span in enumerate(mode_spans(digest)[:200]):
        start, stop = span.start - control.time[0], span.stop - control.time[0]
        for axes in panels if n % 2 else ():
            axes.axvspan(start, stop, color="0.94", zorder=0, linewidth=0)
        if stop - start > 0.011 * len(span.mode) * time[-1]:
            where = panels[0].get_xaxis_transform()
            panels[0].text(
                (start + stop) / 2,
                1.03,
                printable(span.mode),
                transform=where,
                ha="center",
                fontsize=7,
            )
    panels[-1].set(xlabel="Time (s)", xlim=(0, time[-1]))
    return figure


def _raw(emg: Trace, start: float) -> Figure:
    muscles, factor = emg.members("emg")[:32], 1000 if emg.channels[0].unit == "V" else 1
    figure, panels = _panels(len(muscles), 0.42)
    for axes, muscle in zip(panels, muscles, strict=True):
        time, values = _thinned(emg.time - start, factor * emg[f"emg.{muscle}"])
        axes.fill_between(time[::2], values[::2], values[1::2], color=COLOURS[0], linewidth=0.3)
        axes.text(
            1.01, 0.5, printable(muscle)[:30], transform=axes.transAxes, va="center", fontsize=7
        )
        axes.tick_params(labelsize=6)
    figure.supylabel("EMG (mV)" if factor > 1 else "Envelope", fontsize=8)
    panels[-1].set(xlabel="Time (s)", xlim=(0, max(time, default=None)))
    return figure


def _estimate(control: Trace) -> Figure:
    joints, time = control.members("estimate")[:MAX_LINES], control.time - control.time[0]
    figure, panels = _panels(len(joints), 1.3)
    for axes, joint in zip(panels, joints, strict=True):
        axes.plot(*_thinned(time, control[f"estimate.{joint}"]), color=COLOURS[1], gid="from EMG")
        if f"moment.{joint}" in control:
            axes.plot(*_thinned(time, control[f"moment.{joint}"]), color="black", gid="reference")
        axes.set_ylabel(f"{printable(joint)[:24]} (N·m)")
        _legend(axes)
    panels[-1].set(xlabel="Time (s)", xlim=(0, time[-1]))
    return figure


def _outcomes(rows: list[dict[str, Any]], headings: dict[str, str]) -> Figure:
    keys = [key for key in BARS if any(key in row for row in rows)][:5]
    phases, modes = (
        list(dict.fromkeys(row[key] for row in rows))[:40] for key in ("phase", "mode")
    )
    figure = Figure((WIDTH_IN, 1.1 + 0.13 * len(phases) * (len(modes) + 1)), layout="constrained")
    panels, bars = figure.subplots(1, len(keys), sharey=True, squeeze=False)[0], {}
    for axes, key in zip(panels, keys, strict=True):
        for n, mode in enumerate(modes):
            own = [row for row in rows if row["mode"] == mode and row["phase"] in phases]
            places = [
                phases.index(row["phase"]) + (n - (len(modes) - 1) / 2) * 0.8 / len(modes)
                for row in own
            ]
            colour = COLOURS[n % len(COLOURS)]
            bars[printable(mode)] = axes.barh(
                places, [row.get(key, 0) for row in own], 0.8 / len(modes), color=colour
            )
        axes.set_xlabel(textwrap.fill(headings[key], 11), fontsize=7)
    panels[0].set_yticks(
        range(len(phases)), [printable(phase)[:70] for phase in phases], fontsize=6.5
    )
    panels[0].invert_yaxis()
    figure.legend(
        list(bars.values()), list(bars), loc="outside upper center", ncols=min(len(bars), 6)
    )
    return figure


def _timing(timing: dict[str, Array]) -> Figure:
    figure, (axes,) = _panels(1, 1.6)
    for colour, (name, counts) in zip(COLOURS, timing.items(), strict=False):
        above = 1 - np.cumsum(counts) / counts.sum()
        axes.loglog(TIMING_BINS_US[1:][above > 0], above[above > 0], color=colour, gid=name)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter("")
    axes.set(xlabel="Time (µs)", ylabel="Share of ticks above it", xlim=(0.1, None))
    _legend(axes)
    return figure
