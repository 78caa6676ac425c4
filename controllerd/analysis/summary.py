"""A recording's figures: by mode, and by phase as medians over its movements."""

import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from controllerd.analysis.digest import TIMING_BINS_US, Digest
from controllerd.analysis.outcomes import MOVING_SHARE, measures
from controllerd.analysis.scores import score
from controllerd.analysis.trials import STILL_TASKS, Finished, finished_trials
from controllerd.compiled import Array
from controllerd.hal.trace import Trace

SLOWEST, SHORTEST_S = 0.02, 0.3
"""Without a protocol, a movement is a stretch above a tenth of the usual peak speed."""
MIN_ROWS = 3
GROUPED_BY = ("load_kg", "speed_deg_s", "amplitude_deg")


class Movement(NamedTuple):
    mode: str
    phase: str
    start: float
    stop: float


def stretches(values: np.ndarray) -> Iterator[tuple[int, int]]:
    """Of equal values."""
    edges = [0, *(np.flatnonzero(np.diff(values)) + 1).tolist(), len(values)]
    return itertools.pairwise(edges)


def mode_spans(digest: Digest) -> list[Movement]:
    control, names = digest.control, digest.header.about.get("modes", "").split(",")
    codes = control["mode"].astype(int)
    end = np.append(control.time, control.time[-1] + 1 / control.rate_hz)
    return [
        Movement(names[codes[a]] if 0 <= codes[a] < len(names) else "?", "", end[a], end[b])
        for a, b in stretches(codes)
    ]


def cued_movements(trials: Sequence[Finished], by: Sequence[str] = GROUPED_BY) -> list[Movement]:
    movements = []
    for trial in trials:
        groups = [f"{key} {trial.factors[key]}" for key in by if key in trial.factors]
        for step in trial.steps:
            phase = ", ".join([f"{step.get('phase')}: {step['step']}", *groups])
            stop = step["time"] + step.get("duration_s", 0)
            movements.append(Movement(trial.mode, phase, step["time"], stop))
    return movements


def compared_movements(trials: Sequence[Finished]) -> list[Movement]:
    """Those on which modes are compared. A calibration counts only if there is nothing else."""
    moving = [trial for trial in trials if trial.task not in STILL_TASKS]
    calibrations = {trial.run for trial in trials if trial.task == "mvc"}
    proper = [trial for trial in moving if trial.run not in calibrations]
    return cued_movements(proper) or cued_movements(moving)


def kept_answers(digest: Digest) -> list[dict[str, Any]]:
    """Without those of a trial that was discarded or done again."""
    answers: list[tuple[tuple[int, Any], dict[str, Any]]] = []
    run = 0
    for event in digest.events:
        kind, note = event.get("event"), event.get("details", {})
        trial = (run, note.get("trial"))
        if kind == "result" and "protocol" in note:
            run += 1
        elif kind == "answer":
            answers.append((trial, note))
        elif kind == "trial" and note.get("status") in ("began", "discarded"):
            answers = [(given_in, answer) for given_in, answer in answers if given_in != trial]
    return [answer for _, answer in answers]


def found_movements(control: Trace, span: Movement) -> Iterator[Movement]:
    part = control.between(span.start, span.stop)
    speed = part["hand_speed"]
    moving = speed > max(SLOWEST, MOVING_SHARE * np.percentile(speed, 95))
    for a, b in stretches(moving):
        if moving[a] and a > 0 and b < len(speed) and b - a >= SHORTEST_S * part.rate_hz:
            turned = part["angle"][b] - part["angle"][a]
            way = "flexion" if turned[np.abs(turned).argmax()] > 0 else "extension"
            yield Movement(
                span.mode, "reach" if "handle" in part else way, part.time[a], part.time[b]
            )


def summarise(digest: Digest, by: Sequence[str] = GROUPED_BY) -> dict[str, Any]:
    """`by` names the factors that split a phase."""
    control, spans, about = digest.control, mode_spans(digest), digest.header.about
    trials = finished_trials(digest.events)
    movements = cued_movements(trials, by)
    cued = bool(movements)
    if not cued and "hand_speed" in control:
        movements = [movement for span in spans for movement in found_movements(control, span)]
    phases: dict[tuple[str, str], list[dict[str, float]]] = {}
    for mode, phase, start, stop in movements:
        if len((part := control.between(start, stop)).time) >= MIN_ROWS:
            phases.setdefault((mode, phase), []).append(measures(part))
    all_time = _by_mode(control, spans)

    def events(*kinds: str) -> list[dict[str, Any]]:
        chosen = (event for event in digest.events if event.get("event") in kinds)
        return [event | {"time": max(0.0, event["time"] - control.time[0])} for event in chosen]

    return {
        **{key: about.get(key) for key in ("profile", "version")},
        "simulated": about.get("simulated") == "true",
        "duration_s": len(control.time) / control.rate_hz,
        "ticks": digest.ticks,
        "missed": digest.missed,
        "timing_us": {
            key: _percentiles(counts, digest.slowest_us[key])
            for key, counts in digest.timing.items()
        },
        "estimate": _estimate(control),
        # Between its movements a protocol rests and asks questions, mostly in the safe mode.
        "modes": _by_mode(control, compared_movements(trials)) if cued else all_time,
        "modes_all_time": all_time,
        "cued": cued,
        "phases": [
            {"mode": m, "phase": p, "movements": len(each)} | medians(each)
            for (m, p), each in sorted(phases.items(), key=lambda item: in_natural_order(*item[0]))
        ],
        "faults": events("fault", "degraded"),
        "changes": events("mode", "set", "load", "mark", "reset", "emg", "recording"),
        "answers": kept_answers(digest),
    }


def _by_mode(control: Trace, spans: Sequence[Movement]) -> dict[str, dict[str, float]]:
    found = {}
    for mode in dict.fromkeys(span.mode for span in spans):
        joined = Trace.joined([control.between(s.start, s.stop) for s in spans if s.mode == mode])
        if len(joined.time) >= MIN_ROWS:
            found[mode] = measures(joined, is_movement=False)
    return found


def in_natural_order(*labels: Any) -> list[list[Any]]:
    """A key for sorting that puts epoch 2 before epoch 10."""
    pieces = (re.split(r"([0-9]+(?:\.[0-9]+)?)", str(label)) for label in labels)
    return [[float(part) if n % 2 else part for n, part in enumerate(parts)] for parts in pieces]


def medians(each: Sequence[Mapping[str, float]]) -> dict[str, float]:
    keys = dict.fromkeys(key for found in each for key in found)
    return {key: float(np.median([found[key] for found in each if key in found])) for key in keys}


def _percentiles(counts: Array, most: float) -> dict[str, float]:
    running = np.cumsum(counts)
    p50, p99 = np.minimum(
        TIMING_BINS_US[1 + np.searchsorted(running, [0.5 * running[-1], 0.99 * running[-1]])], most
    )
    return {"p50": float(p50), "p99": float(p99), "max": most}


def _estimate(control: Trace) -> dict[str, dict[str, float]]:
    return {
        joint: score(estimate, reference, control.rate_hz)
        for joint in control.members("moment")
        if f"estimate.{joint}" in control
        for estimate, reference in [(control[f"estimate.{joint}"], control[f"moment.{joint}"])]
        if estimate.any() and np.ptp(reference) > 0
    }
