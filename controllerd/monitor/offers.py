"""What the dashboard offers: the protocols that the rig can run, and a study's participants."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from controllerd.errors import Failure
from controllerd.protocols.fitting import check_earlier
from controllerd.protocols.phases.base import Site
from controllerd.protocols.plan import load_protocol, make_plan
from controllerd.study.folder import Participant, Study
from controllerd.study.visiting import next_number, summary_of


def suitable(files: Mapping[str, str], site: Site) -> tuple[dict[str, str], dict[str, str]]:
    """What each protocol that suits the rig is about, and why each of the others does not."""
    suited, unsuited = {}, {}
    for name, file in files.items():
        try:
            protocol = load_protocol(file)
            check_earlier(make_plan(protocol, site, 0), None, None)  # only a visit has one to adapt
            suited[name] = protocol.about
        except Failure as error:
            unsuited[name] = str(error)
    return suited, unsuited


def roster(folder: Path) -> dict[str, Any]:
    try:
        study = Study(folder)
        people = [_standing(study, participant) for participant in study.participants()]
    except Failure as error:
        return {"name": folder.name, "participants": [], "problem": str(error)}
    return {"name": study.design.name, "participants": people}


def _standing(study: Study, participant: Participant) -> dict[str, Any]:
    visits = study.visits(participant)
    standing = participant.model_dump() | {"next": next_number(study, participant)}
    return standing | {"last": summary_of(study, visits[-1]) if visits else None}
