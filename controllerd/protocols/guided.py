"""A protocol from end to end: plan it, record it, run it, and fit what it calls for."""

import threading
import time
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from controllerd.errors import BadInput, Failure
from controllerd.mechanics.camera import MARKERS, arm_geometry
from controllerd.myoprocessors.model import Model
from controllerd.protocols.operator import Operator
from controllerd.protocols.person import Take, calibration_of, fitted, rehearse
from controllerd.protocols.phases.base import Site
from controllerd.protocols.plan import Plan, Protocol, make_plan
from controllerd.protocols.runner import Done, Runner, Station
from controllerd.recording.session import Session, load_session

FLUSH_S = 0.5
"""For the last trial to reach a recording that goes on."""


def prepare(protocol: Protocol, station: Station, seed: int | None) -> Plan:
    description = station.send("describe")
    seed = int(np.random.default_rng().integers(10**6)) if seed is None else seed
    plan = make_plan(protocol, Site(description), seed)
    if description["state"] == "fault":
        raise Failure(
            f"a fault is latched ({description['fault']}); remove its cause, then `reset`"
        )
    return plan


def conduct(
    plan: Plan,
    station: Station,
    operator: Operator,
    record: Path | bool = True,
    model_path: Path | None = None,
) -> dict[str, Any]:
    """A recording that is already under way is used as it is, and left running."""
    protocol, send = plan.protocol, station.send
    if protocol.fit and not record:
        raise BadInput("this protocol fits a model to its own recording; drop --no-record")
    posing = any(trial.task == "markers" for trial in plan.trials)
    if posing and "marker" not in plan.site.groups and not operator.present:
        raise BadInput("no device gives marker.* pixels, so run this from a terminal and type them")
    recording = (send("status")["recording"] or {}).get("path")
    if ours := bool(record and (isinstance(record, Path) or not recording)):
        path = str(record.absolute()) if isinstance(record, Path) else None
        recording = send("record", action="start", path=path, label=protocol.name)["path"]
        operator.tell(f"Recording to {recording}")
    if protocol.fit:
        site = plan.site
        threading.Thread(target=rehearse, args=(site.profile, site.joints), daemon=True).start()

    runner = Runner(plan, station, operator)
    summary = {"protocol": protocol.name, "seed": plan.seed, "simulated": plan.site.simulated}
    try:
        send("note", event="result", details=summary)
        runner.run()
        operator.clear()
        done = [runner.done[index] for index in sorted(runner.done)]
        if posing:
            summary["geometry"] = _geometry(plan.site, done)
            send("note", event="result", details={"geometry": summary["geometry"]})
    except BaseException:
        if ours:
            with suppress(Failure):
                send("record", action="stop")
        raise
    if ours:
        send("record", action="stop")
    summary |= {"recording": recording, "trials": len(done), "redone": runner.redone}
    summary |= _results(done)
    if protocol.fit:
        station.wait(0 if ours else FLUSH_S)
        summary |= _fit_and_load(
            plan, done, Path(str(recording)), model_path, runner, station, operator
        )
    return summary


def _results(done: list[Done]) -> dict[str, Any]:
    scores: dict[str, list[int]] = {}
    for each in done:
        scores.setdefault(each.trial.phase, []).extend(result["score"] for result in each.results)
    return {
        "scores": {phase: round(float(np.mean(some))) for phase, some in scores.items() if some},
        "answers": [
            {"phase": d.trial.phase, "mode": d.trial.condition["about"], "answers": d.answers}
            for d in done
            if d.trial.task == "questions"
        ],
    }


def _geometry(site: Site, done: list[Done]) -> dict[str, Any]:
    poses = [d for d in done if d.trial.task == "markers" and d.answers.get("pixels", True)]

    def mean(pose: Done, name: str) -> np.ndarray:
        return np.mean([sample[name] for sample in pose.samples], axis=0)

    def pixels(pose: Done) -> Any:
        if "pixels" in pose.answers:
            return pose.answers["pixels"]
        seen = dict(zip(site.groups["marker"], mean(pose, "marker"), strict=True))
        return [seen.get(f"{marker}_{axis}", np.nan) for marker in MARKERS for axis in "uv"]

    seen = np.array([pixels(pose) for pose in poses]).reshape(-1, len(MARKERS), 2)
    if len(seen) < 4 or not np.isfinite(seen).all():
        raise Failure("too few markers were seen; give u and v of the shoulder, elbow and hand")
    return arm_geometry(seen, np.array([mean(pose, "handle") for pose in poses]))._asdict()


def _fit_and_load(
    plan: Plan,
    done: list[Done],
    recording: Path,
    path: Path | None,
    runner: Runner,
    station: Station,
    operator: Operator,
) -> dict[str, Any]:
    operator.tell("Fitting")
    began = time.monotonic()
    with warnings.catch_warnings(action="ignore"):  # a recording that goes on ends in mid-chunk
        session = load_session(recording, since=done[0].began - 1)
    model = _fit(plan, done, session).model_copy(update={"simulated": plan.site.simulated})
    stem = recording.with_suffix("")
    names = (Path(f"{stem}{f'-{n}' * (n > 1)}.json") for n in range(1, 10**6))
    model.save(path := (path or next(name for name in names if not name.exists())).absolute())
    fit: dict[str, Any] = {"model": str(path), "kind": model.kind, "cross_validation": model.scores}
    fit["findings"] = [finding.model_dump() for finding in model.findings]
    operator.review(fit)
    if model.hazards:
        raise Failure(f"{path} is saved but not loaded: {model.hazards[0]}")
    if operator.approves_models:
        runner.wait_for_resume("Load this model?")
    station.send("load", path=str(path))
    return fit | {"fit_s": round(time.monotonic() - began, 1)}


def _fit(plan: Plan, done: list[Done], session: Session) -> Model:
    def take(name: str, start: float, stop: float, load_kg: float = 0.0) -> Take:
        control, emg = session.control.between(start, stop), session.emg.between(start, stop)
        return Take(name, control, emg, load_kg)

    rest = next(take("rest", *d.scored[0]) for d in done if d.trial.task == "rest")
    mvc = Take.joined([take("MVC", d.began, d.ended) for d in done if d.trial.task == "mvc"])
    moves = [
        take(f"{d.trial.phase} {n}", d.began, d.ended, d.trial.load_kg)
        for n, d in enumerate(done, 1)
        if d.trial.task in ("splines", "pushes", "tracking")
    ]
    return fitted(*calibration_of(plan.site.profile, rest, mvc, moves))
