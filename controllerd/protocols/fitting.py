"""From the recorded trials of a calibration to a model that may be loaded."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from controllerd.errors import Failure
from controllerd.myoprocessors.model import Model
from controllerd.protocols.attempt import Done
from controllerd.protocols.operator import Operator, progress, wait_for_word
from controllerd.protocols.person import Take, calibration_of, fitted
from controllerd.protocols.plan import Plan
from controllerd.protocols.runner import Station
from controllerd.recording.session import Session, load_session

MOVING = ("splines", "pushes", "tracking")


class RejectedError(Failure):
    """The model failed its check, or the operator would not have it."""


def fit(plan: Plan, recorded: Mapping[Path, list[Done]], person: str | None) -> Model:
    """A calibration that was resumed has its trials in several recordings."""
    takes: list[tuple[str, Take]] = []
    for recording, trials in recorded.items():
        session = _read_back(recording, trials)
        for done in trials:
            takes.append((done.trial.task, _take(session, done, len(takes) + 1)))
    rest = next(take for task, take in takes if task == "rest")
    mvc = Take.joined([take for task, take in takes if task == "mvc"])
    moves = [take for task, take in takes if task in MOVING]
    model = fitted(*calibration_of(plan.site.profile, rest, mvc, moves))
    return model.model_copy(update={"simulated": plan.site.simulated, "person": person})


def save_and_review(
    model: Model, path: Path, plan: Plan, station: Station, operator: Operator
) -> dict[str, Any]:
    """Returns only if the model may be loaded."""
    model.save(path)
    fit: dict[str, Any] = {"model": str(path), "kind": model.kind, "cross_validation": model.scores}
    fit["findings"] = [finding.model_dump() for finding in model.findings]
    operator.review(fit)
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
