"""Starts a study's folder: from a protocol, or from a published experiment."""

import tempfile
from pathlib import Path
from typing import Any

import tomlkit

from controllerd.config.profile_file import MAX_MB, load_profile
from controllerd.errors import BadInput
from controllerd.files.output import atomically
from controllerd.files.text import read_text
from controllerd.protocols.runner import Station
from controllerd.protocols.simulated_rig import SimulatedRig
from controllerd.shipped import find, shipped
from controllerd.study.folder import DESIGN, Study
from controllerd.study.planning import PREPARATORY, modes_of, read_protocol
from controllerd.study.room import site_of
from controllerd.study.visiting import check_study

PROTOCOL = "protocol.toml"
FIXED = {"baseline": "first", "washout": "last"}
"""Phases whose names give their place."""
OPENING = """\
# docs/studies.md explains every key. A file's path starts from this folder.
version = 1
name = ""
profile = ""
protocol = ""
calibration = "calibration"
recalibration = "recalibration"  # on a return
rest_s = 0  # between two conditions

# Each participant has the conditions in their row of a balanced Latin square.
# order = "first" fixes a baseline, and robot = "absent" or "unpowered" leaves the motors off.
"""


def new_study(
    folder: Path, profile: str | None, protocol: str | None, template: str | None, visits: int
) -> Study:
    """The protocol is copied into the folder, so that the study keeps it as it was run."""
    if (folder / DESIGN).exists():
        raise BadInput(f"{folder} is a study already; edit its {DESIGN}, or name another folder")
    design: Any
    if template:
        design = tomlkit.parse(read_text(find("study", template), MAX_MB))
        protocol = protocol or str(design.get("protocol"))
    elif profile and protocol:
        design = tomlkit.parse(OPENING)
        design["name"] = folder.resolve().name
        design["conditions"] = conditions_in(read_protocol(protocol)["phases"])
    else:
        raise BadInput("give --profile and --protocol, or --template")
    if profile:
        load_profile(profile)
        design["profile"] = profile if profile in shipped("profile") else _path_to(profile)
    design["protocol"] = PROTOCOL
    if visits > 1:
        design["visits"] = tomlkit.aot()
        design["visits"].extend(tomlkit.table() for _ in range(visits))
    files = {PROTOCOL: read_text(find("protocol", protocol), MAX_MB), DESIGN: design.as_string()}
    _check(files)
    copy = folder / PROTOCOL
    if copy.exists() and read_text(copy, MAX_MB) != files[PROTOCOL]:
        raise BadInput(f"{copy} exists, and is never overwritten; move it, or name another folder")
    _write(folder, files)
    return Study(folder)


def conditions_in(phases: dict[str, Any]) -> dict[str, Any]:
    """One for each mode if all phases have the same modes, and else one for each phase and mode."""
    work = {name: phase for name, phase in phases.items() if phase["task"] not in PREPARATORY}
    work = work or phases
    modes = [modes_of(phase) for phase in work.values()]
    if len(modes[0]) > 1 and all(some == modes[0] for some in modes):
        return _named([(mode, {"mode": mode}) for mode in modes[0]])
    found = []
    leading: list[str] = []
    for name, phase in phases.items():
        leading.append(name)
        if name not in work:  # it goes with the phase that follows it
            continue
        place = {"order": FIXED[name]} if name in FIXED else {}
        own = modes_of(phase)
        for mode in own or [""]:
            title = f"{name}-{mode}" if len(own) > 1 else name
            found.append((title, {"phases": leading} | ({"mode": mode} if mode else {}) | place))
        leading = []
    return _named(found)


def _named(conditions: list[tuple[str, dict[str, Any]]]) -> dict[str, Any]:
    named: dict[str, Any] = {}
    for title, condition in conditions:
        name = title[:60]
        named[f"{title[:56]}-{len(named) + 1}" if name in named else name] = condition
    return named


def _path_to(profile: str) -> str:
    """A profile is not copied: the lab goes on commissioning it, and the daemon runs that one."""
    return str(Path(profile).absolute())


def _check(files: dict[str, str]) -> None:
    """Against the simulated rig, if there is one, before anything is written."""
    with tempfile.TemporaryDirectory() as draft:
        _write(Path(draft), files)
        study = Study(Path(draft))
        profile = load_profile(study.file("profile", study.design.profile))
        if profile.simulation:
            rig = SimulatedRig(profile, None)
            check_study(study, site_of(Station(rig.send, rig.run)))


def _write(folder: Path, files: dict[str, str]) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise BadInput(f"cannot make {folder}: {error.strerror}; name another folder") from None
    for name, text in files.items():
        with atomically(folder / name) as file:
            file.write(text)
