"""A recording's figures: by mode, and by phase as medians over its movements."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from controllerd.analysis.digest import TIMING_BINS_US, Digest
from controllerd.analysis.outcomes import measures
from controllerd.analysis.scores import score
from controllerd.compiled import Array
from controllerd.hal.trace import Trace

MOVING_SHARE, SLOWEST, SHORTEST_S = 0.1, 0.02, 0.3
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


def cued_movements(digest: Digest) -> list[Movement]:
    """The named steps of the trials that were finished. A redone trial replaces its first go."""
    trials: dict[tuple[int, Any], list[Movement]] = {}
    run, steps = 0, []
    for event in digest.events:
        note = event.get("details", {})
        run += event.get("event") == "result" and "protocol" in note
        if event.get("event") == "cue" and event.get("step"):
            steps.append(event)
        elif event.get("event") == "trial":
            trials.pop((run, note.get("trial")), None)
            if note.get("status") == "ended":
                by = [
                    f"{key} {note['condition'][key]}"
                    for key in GROUPED_BY
                    if key in note.get("condition", {})
                ]
                trials[run, note.get("trial")] = [
                    Movement(
                        str(note.get("mode")),
                        ", ".join([f"{s.get('phase')}: {s['step']}", *by]),
                        s["time"],
                        s["time"] + s.get("duration_s", 0),
                    )
                    for s in steps
                ]
            steps = []
    return [movement for movements in trials.values() for movement in movements]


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


def summarise(digest: Digest) -> dict[str, Any]:
    control, spans, about = digest.control, mode_spans(digest), digest.header.about
    movements = cued_movements(digest)
    if not (cued := bool(movements)) and "hand_speed" in control:
        movements = [movement for span in spans for movement in found_movements(control, span)]
    phases: dict[tuple[str, str], list[dict[str, float]]] = {}
    for mode, phase, start, stop in movements:
        if len((part := control.between(start, stop)).time) >= MIN_ROWS:
            phases.setdefault((mode, phase), []).append(measures(part))
    modes = {
        mode: Trace.joined([control.between(s.start, s.stop) for s in spans if s.mode == mode])
        for mode in dict.fromkeys(span.mode for span in spans)
    }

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
        "modes": {
            m: measures(part, False) for m, part in modes.items() if len(part.time) >= MIN_ROWS
        },
        "cued": cued,
        "phases": [
            {"mode": m, "phase": p, "movements": len(each)} | _medians(each)
            for (m, p), each in sorted(phases.items())
        ],
        "faults": events("fault", "degraded"),
        "changes": events("mode", "set", "load", "mark", "reset", "emg", "recording"),
        "answers": kept_answers(digest),
    }


def _medians(each: list[dict[str, float]]) -> dict[str, float]:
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
