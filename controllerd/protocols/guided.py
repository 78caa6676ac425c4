"""A protocol from end to end: plan it, record it, run it, and fit what it calls for."""

import threading
import time
from pathlib import Path
from typing import Any

import numpy as np

from controllerd.errors import BadInput, Failure
from controllerd.mechanics.camera import MARKERS, arm_geometry
from controllerd.myoprocessors.model import Model, check_person
from controllerd.protocols.attempt import Done
from controllerd.protocols.fitting import check_earlier, fit, save_and_review
from controllerd.protocols.operator import Operator
from controllerd.protocols.person import rehearse
from controllerd.protocols.phases.base import Site
from controllerd.protocols.plan import Plan, Protocol, make_plan
from controllerd.protocols.record import Record
from controllerd.protocols.runner import Runner, Station

FLUSH_S = 0.5
"""For the last trial to reach a recording that goes on."""


def check_owner(protocol: Protocol, person: str | None) -> None:
    """Before the wearer does any work, rather than when the model is saved."""
    check_person(person)
    if person is not None and not protocol.fit:
        raise BadInput(f"{protocol.name!r} fits no model to name a person in; leave the person out")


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
    person: str | None = None,
    earlier: Model | None = None,
) -> dict[str, Any]:
    """Runs the plan, and returns its summary. `person` is whose the fitted model is."""
    protocol, site = plan.protocol, plan.site
    check_owner(protocol, person)
    check_earlier(plan, earlier, person)
    if protocol.fit and not record:
        raise BadInput("this protocol fits a model to its own recording; drop --no-record")
    posing = any(trial.task == "markers" for trial in plan.trials)
    if posing and "marker" not in site.groups and not operator.present:
        raise BadInput("no device gives marker.* pixels, so run this from a terminal and type them")
    if protocol.fit:
        threading.Thread(target=rehearse, args=(site.profile, site.joints), daemon=True).start()

    recording = Record(station.send, record, protocol.name)
    runner = Runner(plan, station, operator, recording)
    summary = {"protocol": protocol.name, "seed": plan.seed, "simulated": site.simulated}
    try:
        if recording.is_ours:
            operator.tell(f"Recording to {recording.path}")
        station.send("note", event="result", details=summary)
        runner.run()
        operator.clear()
        if posing:
            summary["geometry"] = _geometry(site, runner.done)
            station.send("note", event="result", details={"geometry": summary["geometry"]})
        if recording.path and not recording.is_ours:
            station.wait(FLUSH_S)
        recording.finish()
    except BaseException:
        recording.abandon()
        raise
    summary |= {"recording": recording.path, "trials": len(runner.done), "redone": runner.redone}
    summary |= _results(runner.done)
    if protocol.fit:
        operator.tell("Fitting")
        began = time.monotonic()
        source = Path(str(recording.path))
        model = fit(plan, {source: runner.done}, person, earlier)
        path = (model_path or _beside(source)).absolute()
        summary |= save_and_review(model, path, plan, station, operator)
        station.send("load", path=str(path))
        summary["fit_s"] = round(time.monotonic() - began, 1)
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


def _beside(recording: Path) -> Path:
    """A name for the model that no file has yet."""
    stem = recording.with_suffix("")
    path = Path(f"{stem}.json")
    copy = 1
    while path.exists():
        copy += 1
        path = Path(f"{stem}-{copy}.json")
    return path
