"""One participant's visit, from the electrode check to their last condition."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from controllerd.errors import Failure
from controllerd.protocols.operator import Operator
from controllerd.protocols.phases.base import Site
from controllerd.protocols.runner import Station
from controllerd.study import calibrating
from controllerd.study.block import BlockPlan
from controllerd.study.electrodes import check_electrodes
from controllerd.study.enrolment import enrol, locked
from controllerd.study.folder import VISIT, Participant, Study, Visit, VisitPlan
from controllerd.study.planning import plan_condition, seed_of
from controllerd.study.room import Room
from controllerd.study.stored import write_json


@dataclass(frozen=True)
class Appointment:
    """Who is to come, and the rig that has been made ready for them."""

    study: Study
    participant: Participant
    station: Station
    refit: Callable[[bool], None] | None = None


def check_study(study: Study, site: Site) -> None:
    """All that any visit will run, so that nobody is kept waiting by a typo."""
    calibrating.plan_calibration(study, site, 0, is_return=False)
    if len(study.design.visits) > 1:
        calibrating.plan_calibration(study, site, 0, is_return=True)
    for name in study.design.conditions:
        plan_condition(study, name, site, 0, is_first=False)


def next_number(study: Study, participant: Participant) -> int | None:
    """Of the visit to run or resume, or None if they have finished them all."""
    begun = {visit.number: visit for visit in study.visits(participant)}
    numbers = range(1, len(study.design.visits) + 1)
    return next((n for n in numbers if n not in begun or not begun[n].is_finished()), None)


def run_visit(appointment: Appointment, operator: Operator, recalibrate: bool = False) -> Visit:
    study, code = appointment.study, appointment.participant.code
    room = Room(appointment.station, operator, code, appointment.refit)
    check_study(study, room.site)
    participant = enrol(study, appointment.participant)
    with locked(study.folder_of(code), busy=f"a visit of {code} is running already"):
        _close_own_recording(study, room)
        number = next_number(study, participant)
        if number is None:  # the last trial was in the recording that a crash left open
            return study.visits(participant)[-1]
        visit = _begin_or_resume(study, participant, number, room.site)
        if recalibrate or calibrating.is_from_another_day(visit):
            calibrating.begin_calibration(study, visit, room.site)
        try:
            _conduct(study, visit, room)
        finally:
            with suppress(Failure):
                _announce(study, visit, room, "finished" if visit.is_finished() else "broken off")
                room.station.send("cue", cue={"kind": "end", "protocol": "visit"})
    return visit


def summary_of(study: Study, visit: Visit) -> dict[str, Any]:
    done = {block.plan.name: len(block.counted()) for block in visit.conditions}
    return {
        "participant": visit.participant.code,
        "simulated": visit.participant.simulated,
        "visit": visit.number,
        "visits": len(study.design.visits),
        "order": list(done),
        "trials": sum(done.values()),
        "planned": sum(block.plan.trials for block in visit.conditions),
    }


def _conduct(study: Study, visit: Visit, room: Room) -> None:
    announce = partial(_announce, study, visit, room)
    announce("electrode check")
    check_electrodes(room, visit.folder / "electrodes")
    announce("calibration")
    calibrating.calibrate(study, visit, room)
    for block in visit.conditions:
        if not block.is_finished():
            announce(block.plan.name)
            room.set_up(block.plan.robot)
            calibrating.load_own_model(visit, room)
        room.run(block)


def _announce(study: Study, visit: Visit, room: Room, part: str) -> None:
    """On the events stream too, for a dashboard that watches a visit run from a terminal."""
    before = next((each.trials_before for each in visit.conditions if each.plan.name == part), 0)
    standing = summary_of(study, visit) | {"part": part, "before": before}
    room.operator.show_visit(standing)
    room.station.send("note", event="result", details={"standing": standing})


def _begin_or_resume(study: Study, participant: Participant, number: int, site: Site) -> Visit:
    def plan(name: str, place: int) -> BlockPlan:
        seed = seed_of(study.design.seed, participant.code, number, name)
        return plan_condition(study, name, site, seed, is_first=place == 0)

    begun = next((visit for visit in study.visits(participant) if visit.number == number), None)
    if begun is None:
        order = study.design.order(number, participant.row)
        conditions = [plan(name, place) for place, name in enumerate(order)]
    else:
        # The order stays. A condition follows study.toml until one of its trials counts.
        conditions = [
            block.plan
            if block.counted() or block.plan.name not in study.design.conditions
            else plan(block.plan.name, place)
            for place, block in enumerate(begun.conditions)
        ]
    folder = study.folder_of(participant.code) / f"visit-{number}"
    folder.mkdir(exist_ok=True)
    visit = Visit(folder, participant, number, VisitPlan(conditions=conditions))
    write_json(folder / VISIT, visit.plan)
    return visit


def _close_own_recording(study: Study, room: Room) -> None:
    """A daemon goes on recording when the visit that asked for it is killed."""
    recording = room.station.send("status")["recording"]
    if recording and study.folder_of(room.code) in Path(recording["path"]).parents:
        room.station.send("record", action="stop")
