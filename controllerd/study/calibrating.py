"""A visit's calibration, which can be resumed like a condition, and the model that it gives."""

import time
from pathlib import Path

from controllerd.errors import BadInput, Failure
from controllerd.files.output import atomically
from controllerd.myoprocessors.model import Model, read_model
from controllerd.protocols.attempt import Done
from controllerd.protocols.fitting import RejectedError, check_earlier, fit, save_and_review
from controllerd.protocols.phases.base import Site
from controllerd.protocols.plan import Plan
from controllerd.study.block import Block, BlockPlan, next_numbered, numbered
from controllerd.study.folder import MODEL, Study, Visit
from controllerd.study.planning import plan_of, planned, read_protocol, seed_of
from controllerd.study.room import Room
from controllerd.study.stored import read_json, write_json

PLAN, FITTED, REJECTED = "plan.json", "fitted.json", "rejected.txt"
MAX_SETTLING_S, POLL_S = 30.0, 0.1
SAME_DAY_S = 6 * 3600
"""After a longer break the electrodes have been renewed, and the model no longer suits them."""


def plan_calibration(study: Study, site: Site, seed: int, is_return: bool) -> BlockPlan:
    key = "recalibration" if is_return else "calibration"
    protocol = read_protocol(study.file("protocol", getattr(study.design, key)))
    if not protocol.get("fit"):
        raise BadInput(f"{key}: its protocol fits no model; give it `fit = true`")
    block = planned(key, protocol, site, seed)
    for mode in {trial.mode for trial in plan_of(block, site).trials} & site.laws.keys():
        if site.laws[mode]["uses_emg"]:  # it would run on the last participant's model
            raise BadInput(f"{key}: {mode!r} needs a model already; calibrate in another mode")
    return block


def is_from_another_day(visit: Visit) -> bool:
    times = [path.stat().st_mtime for path in visit.folder.glob("*/run-*.xdf")]
    return bool(times) and not visit.participant.simulated and time.time() - max(times) > SAME_DAY_S


def begin_calibration(study: Study, visit: Visit, site: Site) -> None:
    """The visit goes no further until this one has given a model."""
    last = _last_folder(visit)
    # If the short one gave no usable model, the earlier model may be why.
    has_failed = last is not None and (last / REJECTED).exists()
    is_return = not has_failed and _last_model(study, visit) is not None
    folder = next_numbered(visit.folder, "calibration-")
    seed = seed_of(study.design.seed, visit.participant.code, visit.number, folder.name)
    plan = plan_calibration(study, site, seed, is_return)
    folder.mkdir()
    write_json(folder / PLAN, plan)


def calibrate(study: Study, visit: Visit, room: Room) -> None:
    """Unless the visit's last calibration has given a model already."""
    last = _last_folder(visit)
    if last and (last / MODEL).exists():
        return
    if last is None or (last / REJECTED).exists() or not (last / PLAN).exists():
        begin_calibration(study, visit, room.site)
    folder = _last_folder(visit)
    assert folder
    block = Block(folder, read_json(BlockPlan, folder / PLAN))
    plan = plan_of(block.plan, room.site)
    earlier = _last_model(study, visit) if plan.protocol.adapt else None
    check_earlier(plan, earlier, visit.participant.code)
    room.run(block)
    room.operator.tell("Fitting")
    try:
        model = fit(plan, _recorded(block, plan), visit.participant.code, earlier)
        save_and_review(model, folder / FITTED, plan, room.station, room.operator)
    except (BadInput, RejectedError) as error:
        with atomically(folder / REJECTED) as file:
            file.write(f"{error}\n")
        raise Failure(f"{error}. Run the visit again, to calibrate afresh") from None
    (folder / FITTED).replace(folder / MODEL)


def load_own_model(visit: Visit, room: Room) -> None:
    send, path = room.station.send, visit.model
    assert path
    if room.sitting.owner and room.sitting.owner == send("status")["person"]:
        return
    room.sitting.owner = _own(path, visit.participant.code).owner
    send("load", path=str(path))
    for _ in range(round(MAX_SETTLING_S / POLL_S)):  # until then, assistance would be refused
        if send("status")["emg_settled"]:
            break
        room.station.wait(POLL_S)


def _own(path: Path, code: str) -> Model:
    model = read_model(path)
    if model.person != code:
        raise BadInput(
            f"{path} is the model of {model.owner}, not of {code}; put theirs back, or remove it"
        )
    return model


def _last_folder(visit: Visit) -> Path | None:
    return next(reversed(numbered(visit.folder, "calibration-").values()), None)


def _last_model(study: Study, visit: Visit) -> Model | None:
    paths = [each.model for each in study.visits(visit.participant) if each.model]
    return _own(paths[-1], visit.participant.code) if paths else None


def _recorded(block: Block, plan: Plan) -> dict[Path, list[Done]]:
    recorded: dict[Path, list[Done]] = {}
    for attempt in block.counted():
        assert attempt.ended is not None
        scored = [(movement.start, movement.stop) for movement in attempt.movements]
        done = Done(plan.trials[attempt.trial - 1], attempt.began, attempt.ended, scored)
        recorded.setdefault(block.folder / attempt.recording, []).append(done)
    return recorded
