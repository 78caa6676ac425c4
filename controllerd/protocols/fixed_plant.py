"""Warns that a plant other than the twin simulates its own robot, whatever `[robot]` says."""

import warnings
from typing import Any

from controllerd import plugins
from controllerd.config.profile import Profile
from controllerd.config.profile_file import load_profile
from controllerd.errors import Failure, listed
from controllerd.settings import validated
from controllerd.shipped import shipped
from controllerd.simulation.scene import Scene


def warn_of_a_fixed_plant(profile: Profile) -> None:
    if problem := mismatch(profile):
        warnings.warn(problem, stacklevel=2)


def mismatch(profile: Profile) -> str | None:
    """The shipped profiles that use a plant describe its robot. A lab's own plant has none."""
    plant = _plant(profile)
    if plant in (None, "twin"):
        return None
    rigs = [rig for rig in map(load_profile, shipped("profile")) if _plant(rig) == plant]
    differences = [_differences(profile, rig) for rig in rigs if rig.robot or not profile.robot]
    if not differences or not all(differences):
        return None
    return (
        f"robot: the simulated {plant} is a fixed robot, which differs from yours in "
        f"{listed(min(differences, key=lambda keys: ('mechanism' in keys, len(keys))))}, so the "
        'results are not for your device; to simulate that, put plant = "twin" under '
        "[simulation.devices]"
    )


def _plant(profile: Profile) -> str | None:
    for section in profile.simulation.devices.values() if profile.simulation else ():
        if section.driver == "sim":
            return str(section.settings.get("plant", Scene().plant))
    return None


def _differences(profile: Profile, usual: Profile) -> list[str]:
    own, theirs = _robot(profile), _robot(usual)
    if not own:  # with no [robot], there is nothing for the plant to ignore
        return []
    if own["mechanism"] != theirs["mechanism"]:
        return ["mechanism"]
    return [key for key in own if own[key] != theirs.get(key)]


def _robot(profile: Profile) -> dict[str, Any]:
    """With the defaults filled in, and one value for all joints spelled out for each."""
    if profile.robot is None:
        return {}
    try:
        kind = plugins.load("mechanism", profile.robot.mechanism)
        values = validated(kind.Settings, profile.robot.settings).model_dump()
    except Failure:  # building the rig will say why
        return {}
    for key, value in values.items():
        if isinstance(value, list) and len(value) == 1:
            values[key] = value * len(profile.joints)
    return {"mechanism": profile.robot.mechanism, **values}
