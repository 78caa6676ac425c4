"""From the recorded trials of a calibration to a model that may be loaded."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from controllerd.calibration.adapt import check_adaptable
from controllerd.calibration.verdict import cautions, notes, verdict
from controllerd.errors import BadInput, Failure
from controllerd.mechanics.mechanism import of_wearer
from controllerd.myoprocessors.model import LEVELS, Model
from controllerd.protocols.attempt import Done
from controllerd.protocols.operator import Operator, progress, wait_for_word
from controllerd.protocols.person import Take, calibration_of, fitted
from controllerd.protocols.plan import Plan
from controllerd.protocols.runner import Station
from controllerd.recording.session import Session, load_session

MOVING = ("splines", "pushes", "tracking")


class RejectedError(Failure):
    """The model failed its check, or the operator would not have it."""


def check_earlier(plan: Plan, earlier: Model | None, person: str | None) -> None:
    """Before the wearer does any work."""
    name, site = plan.protocol.name, plan.site
    if not plan.protocol.adapt:
        if earlier:
            raise BadInput(f"{name!r} adapts no model; drop --from, or run `recalibration`")
        return
    if earlier is None:
        raise BadInput(f"{name!r} adapts a person's earlier model; name it with --from MODEL")
    check_adaptable(earlier, person)
    joints = {torque.removesuffix("_moment") for torque in earlier.torque_names}
    rig_joints = set(site.groups[of_wearer("angle", site.groups)])
    is_alike = (site.profile.calibration.myoprocessor == LEVELS) == (earlier.kind == LEVELS)
    if not (
        is_alike
        and earlier.chain
        and set(earlier.electrode_names) == set(site.groups["envelope"])
        and joints | set(earlier.angle_names) <= rig_joints
    ):
        raise BadInput("the earlier model was not made for this rig; run `protocol calibration`")


def fit(
    plan: Plan,
    recorded: Mapping[Path, list[Done]],
    person: str | None,
    earlier: Model | None = None,
) -> Model:
    """A calibration that was resumed has its trials in several recordings."""
    takes: list[tuple[str, Take]] = []
    for recording, trials in recorded.items():
        session = _read_back(recording, trials)
        for done in trials:
            takes.append((done.trial.task, _take(session, done, len(takes) + 1)))
    rest = next(take for task, take in takes if task == "rest")
    pushes = [take for task, take in takes if task == "mvc"]
    mvc = Take.joined(pushes) if pushes else None
    moves = [take for task, take in takes if task in MOVING]
    model = fitted(*calibration_of(plan.site.profile, rest, mvc, moves, earlier))
    simulated = plan.site.simulated or bool(earlier and earlier.simulated)
    person = person or (earlier.person if earlier else None)
    return model.model_copy(update={"simulated": simulated, "person": person})


def save_and_review(
    model: Model, path: Path, plan: Plan, station: Station, operator: Operator
) -> dict[str, Any]:
    """Returns only if the model may be loaded."""
    model.save(path)
    fit: dict[str, Any] = {"model": str(path), "kind": model.kind, "cross_validation": model.scores}
    fit["findings"] = [finding.model_dump() for finding in model.findings]
    fit["verdict"] = verdict(model).as_json()
    warned = [finding.detail for finding in cautions(model)]
    operator.review(fit | {"cautions": warned, "notes": notes(model)})
    if model.hazards:
        raise RejectedError(f"{path} is saved but not loaded: {model.hazards[0]}")
    if operator.approves_models:
        prompt = "Load this model?"
        shown = progress(plan, len(plan.trials), station.send("status")["mode"], prompt)
        on_redo = "The trials are over, so none can be redone; load or discard the model"
        if not wait_for_word(operator, station.wait, shown, on_redo):
            raise RejectedError(f"the protocol was aborted ({prompt})")
    return fit


def _read_back(recording: Path, done: list[Done]) -> Session:
    with warnings.catch_warnings(action="ignore"):  # a recording that goes on ends in mid-chunk
        session = load_session(recording, since=done[0].began - 1)
    # A slow disk can be behind before the daemon calls that a problem.
    if not (session.control.time >= done[-1].ended).any():
        raise Failure(
            f"{recording} ends before the last trial does, so no model was fitted; "
            "mend the disk, and run the protocol again"
        )
    return session


def _take(session: Session, done: Done, number: int) -> Take:
    trial = done.trial
    span = done.scored[0] if trial.task == "rest" else (done.began, done.ended)
    name = {"rest": "rest", "mvc": "MVC"}.get(trial.task, f"{trial.phase} {number}")
    return Take(name, session.control.between(*span), session.emg.between(*span), trial.load_kg)
