"""Every problem in a profile's sections, and what is left of it without them."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pydantic import ValidationError

from controllerd.config.profile import IDLE, LENIENT, VERSION, Profile
from controllerd.config.profile_file import read_toml
from controllerd.safety.actuators import KINDS
from controllerd.settings import all_problems

TABLES = (("joints",), ("actuators",), ("modes",), ("devices",))
TABLES_WITHIN = (("simulation", "devices"), ("safety", "limits"))
"""In these, a flaw costs only its own entry."""
ANY_JOINT = {"min_angle_deg": -170, "max_angle_deg": 170, "max_speed_deg_s": 100}

Place = tuple[str, ...]


@dataclass(frozen=True)
class Salvaged:
    profile: Profile
    """With stand-ins for the limits that were wrong, so never drive a motor with it."""
    problems: list[str]
    left_out: set[Place]

    def lacks(self, *section: str) -> bool:
        """Whether it was left out, wholly or in part."""
        return any(place[: len(section)] == section[: len(place)] for place in self.left_out)

    def lacks_a_device(self, simulated: bool) -> bool:
        return self.lacks("simulation", "devices") if simulated else self.lacks("devices")


def salvage_profile(name: str, changes: Mapping[str, Any]) -> Salvaged:
    written = read_toml("profile", name, VERSION, changes)
    problems = all_problems(Profile, written, context=LENIENT)
    data, left_out = copy.deepcopy(written), set[Place]()
    for key in written.keys() - Profile.model_fields.keys():
        del data[key]
    while isinstance(profile := _lenient(data), ValidationError):
        left_out.add(_leave_out(data, profile.errors()[0]["loc"]))

    for section, problem in profile.disagreements():
        # What a stand-in disagrees with is nobody's mistake.
        if not Salvaged(profile, [], left_out).lacks(section) and ("joints",) not in left_out:
            problems.append(problem)
    return Salvaged(_agreeable(profile, left_out), problems, left_out)


def _lenient(data: dict[str, Any]) -> Profile | ValidationError:
    try:
        return Profile.model_validate(data, context=LENIENT)
    except ValidationError as error:
        return error


def _leave_out(data: dict[str, Any], location: tuple[int | str, ...]) -> Place:
    """Take out the least that holds this flaw, in place, and return where that was."""
    place = tuple(map(str, location))
    if place[:2] in TABLES_WITHIN and len(place) > 2:
        place = place[:3]
    elif place[:1] in TABLES or place[0] in ("safety", "emg"):
        place = place[:2]
    else:
        place = place[:1]
    table = data
    for key in place[:-1]:
        table = table[key]
    flawed = table.pop(place[-1], None)

    # Other sections go by these names, so they must stay.
    is_named_well = "[key]" not in location and len(place) == 2
    if place == ("name",):
        table["name"] = "rig"
    elif place[0] == "joints" and is_named_well:
        table[place[1]] = ANY_JOINT
    elif place[0] == "actuators" and is_named_well:
        table[place[1]] = _any_actuator(flawed)
    return place


def _any_actuator(flawed: Any) -> dict[str, Any]:
    kind = str(flawed.get("kind")) if isinstance(flawed, dict) else ""
    kind = kind if kind in KINDS else "torque"
    required = [key for key, field in KINDS[kind].model_fields.items() if field.is_required()]
    return dict.fromkeys(required, 1.0) | {"kind": kind}


def _agreeable(profile: Profile, left_out: set[Place]) -> Profile:
    """Without what the sections disagree on, so that a rig can be built from it."""
    modes = {name: mode for name, mode in profile.modes.items() if name != IDLE}
    changes: dict[str, Any] = {"modes": modes if profile.actuators else {}}
    flawed = {section for section, _ in profile.disagreements()}
    if "actuators" in flawed:
        motor = KINDS["torque"].model_validate(_any_actuator(None))
        changes["actuators"] = dict.fromkeys(profile.joints, motor)
        left_out.add(("actuators",))
    if "safety" in flawed:
        changes["safety"] = profile.safety.model_copy(update={"safe_state": None})
    return profile.model_copy(update=changes)
