"""Figures for `calibrate` and `compare`."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import IO, Any

import numpy as np

from controllerd.errors import Failure

try:
    from matplotlib import rc_context
    from matplotlib.figure import Figure
except ImportError:
    raise Failure(
        "plots need matplotlib; install the [plots] extra, or `pip install matplotlib`"
    ) from None

__all__ = ["STYLE", "Figure", "rc_context", "save"]

Rows = Sequence[Mapping[str, Any]]
ERROR = "Cross-validated NRMSE (%)"
# Column names are the user's text, not formulas.
STYLE: Any = {"text.parse_math": False, "axes.spines.top": False, "axes.spines.right": False}


def save(what: str, result: Mapping[str, Any], file: IO[bytes], form: str) -> None:
    with rc_context(STYLE):
        figure = Figure((7 if what in ("models", "length") else 11, 4.2), layout="constrained")
        drawn = {"models": _models, "features": _features, "muscles": _muscles}
        (drawn | {"length": _length, "fit": _fit})[what](figure, result)
        figure.savefig(file, format=form, dpi=150)


def _bars(axes: Any, values: Mapping[str, float], label: str) -> None:
    bars = axes.barh(list(values), [100 * value for value in values.values()], color="#3b75af")
    axes.bar_label(bars, fmt="%.2f", padding=3)
    axes.set(xlabel=label, xmargin=0.15)
    axes.invert_yaxis()


def _models(figure: Figure, result: Mapping[str, Any]) -> None:
    _bars(figure.subplots(), {row["model"]: row["nrmse"] for row in result["rows"]}, ERROR)


def _features(figure: Figure, result: Mapping[str, Any]) -> None:
    rows: Rows = result["rows"]
    panels = figure.subplots(1, 2, sharey=True)
    titles = {"nrmse": "As the loop would have it", "nrmse_shifted": "With the delay taken out"}
    for axes, (key, title) in zip(panels, titles.items(), strict=True):
        for name in dict.fromkeys(row["feature"] for row in rows):
            points = sorted((r["delay_ms"], 100 * r[key]) for r in rows if r["feature"] == name)
            style = {"color": "black", "lw": 2.5} if name == "low-pass" else {"lw": 1}
            axes.plot(*zip(*points, strict=True), "o-", markersize=3, label=name, **style)
        axes.set(title=title, xlabel="Delay of the feature (ms)")
    panels[0].set_ylabel(ERROR)
    figure.legend(handles=panels[0].lines, loc="outside right upper", frameon=False)


def _muscles(figure: Figure, result: Mapping[str, Any]) -> None:
    left, right = figure.subplots(1, 2)
    counts = [row["count"] for row in result["rows"]]
    errors = [100 * row["nrmse"] for row in result["rows"]]
    best = {count: errors[counts.index(count)] for count in sorted(set(counts))}
    left.plot(counts, errors, ".", color="0.7", label="Each subset")
    left.plot(list(best), list(best.values()), "o-", color="#3b75af", label="The best")
    left.set(xlabel="Muscles", ylabel=ERROR, xticks=list(best))
    left.legend(frameon=False)
    _bars(right, result["gains"], "Mean fall in NRMSE when present (points)")


def _length(figure: Figure, result: Mapping[str, Any]) -> None:
    axes, seconds = figure.subplots(), [row["seconds"] for row in result["rows"]]
    axes.plot(seconds, [100 * row["nrmse"] for row in result["rows"]], "o-", color="#3b75af")
    axes.set(xlabel="Length of the calibration (s)", ylabel=ERROR, xlim=0, ylim=0, ymargin=0.2)


def _fit(figure: Figure, result: Mapping[str, Any]) -> None:
    torques = result["torques"]
    figure.set_figheight(1.5 + 2 * len(torques))
    panels = figure.subplots(len(torques), sharex=True, squeeze=False)[:, 0]
    for axes, (name, traces) in zip(panels, torques.items(), strict=True):
        time = np.linspace(0, result["seconds"], len(traces["reference"]))
        axes.plot(time, traces["reference"], color="black", label="Reference")
        axes.plot(time, traces["estimate"], color="#3b75af", label="Estimate")
        axes.axvline(result["seconds"] / 2, color="0.7", lw=1)
        axes.set(ylabel=name, xmargin=0)
    panels[-1].set_xlabel("Unseen data of the first fold, then of the second (s)")
    figure.legend(handles=panels[0].lines[:2], loc="outside right upper", frameon=False)
    figure.suptitle(textwrap.fill(result["text"], 110))
