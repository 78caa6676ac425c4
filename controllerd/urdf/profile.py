"""Makes a profile from a URDF: reads it, guesses the anatomy, sets limits and designs gains."""

import re
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from controllerd.commissioning.gains import USUAL_DELAY_S, design_gains, strength_nm
from controllerd.commissioning.linear_loop import jacobian
from controllerd.commissioning.rewrite import rewritten
from controllerd.config.profile import Profile
from controllerd.errors import BadInput, listed, suggest
from controllerd.hal import Rig
from controllerd.mechanics import body
from controllerd.mechanics.chain import MAX_JOINTS, Chain, ChainSettings, make_chain
from controllerd.mechanics.rigid_bodies import COM, INERTIA, MASS
from controllerd.settings import validated
from controllerd.urdf import segments, text
from controllerd.urdf.anatomy import Anatomy, anatomy_of
from controllerd.urdf.document import number, read_document
from controllerd.urdf.limits import heaviest_nm, limits_of
from controllerd.urdf.robot import Joint, robot_of, turning_joints

DECIMALS = 14
"""Hides the rounding of a quarter turn, and leaves the dynamics right to far better than 1e-9."""
LEVEL = 0.3
"""A segment that climbs less than this, for each metre, lies flat."""


@dataclass(frozen=True)
class Draft:
    text: str
    joints: dict[str, str]
    """The URDF's name for each joint of the profile."""
    notes: list[str]
    """What was guessed, and must be checked."""


def parse_joints(option: str) -> dict[str, str]:
    """`NAME=BODY_JOINT,...` as a mapping."""
    chosen: dict[str, str] = {}
    for pair in filter(str.strip, option.split(",")):
        name, _, place = (part.strip() for part in pair.rpartition("="))
        if not name:
            raise BadInput(f"--joints: write {pair!r:.80} as NAME=BODY_JOINT, such as j1=knee")
        if place.casefold() not in body.JOINTS:
            raise BadInput(
                f"--joints: {place!r:.80} is no body joint; {suggest(place, body.JOINTS)}"
            )
        if name in chosen:
            raise BadInput(f"--joints: {name!r:.80} is named twice; name each once")
        chosen[name] = place.casefold()
    if not 1 <= len(chosen) <= MAX_JOINTS:
        raise BadInput(f"--joints: name 1 to {MAX_JOINTS} joints, not {len(chosen)}")
    return chosen


def draft_profile(
    path: Path, chosen: str, name: str, sensor: str = "joint-torque", up: str = "z"
) -> Draft:
    """`chosen` is as `--joints` takes it, and `name` is the new rig's."""
    document = read_document(path)
    if not chosen:
        raise BadInput(
            "say which joints to drive, with --joints NAME=BODY_JOINT,...; "
            f"the URDF's are: {listed(turning_joints(document), 60)}"
        )
    robot = robot_of(document, parse_joints(chosen), up)
    joints, anatomies = robot.joints, anatomy_of(robot.joints)
    rig = Rig(1000.0, joints=tuple(anatomy.name for anatomy in anatomies))
    values = robot_values(joints, anatomies, sensor)
    chain = make_chain(validated(ChainSettings, values, "the URDF's robot"), rig)
    if sensor == "force":
        _check_force_sensor(chain, anatomies)
    strength = strength_nm(chain, rig)
    weight = heaviest_nm(chain, anatomies)
    limits = list(map(limits_of, joints, anatomies, strength, weight))

    notes = list(map(text.guessed, joints, anatomies)) + _doubts(joints, up) + robot.notes
    notes += [note for each in limits for note in each.notes]
    sections = [
        text.head(re.sub(r"[^A-Za-z0-9_-]+", "-", name)[:60] or "robot", path.name, notes),
        text.electrodes(joints, anatomies),
        *map(text.joint, joints, anatomies, limits),
        text.robot(values),
        text.safety(anatomies, limits, sensor),
        text.modes(joints, limits, strength),
        text.tasks(limits, sensor),
        text.devices(anatomies, sensor),
        text.simulation(limits),
    ]
    without_gains = "\n".join(sections)
    gains = design_gains(validated(Profile, tomllib.loads(without_gains)), USUAL_DELAY_S)
    written = rewritten(without_gains, gains.changes)[0]
    names = dict(zip(rig.joints, (joint.name for joint in joints), strict=True))
    return Draft(text.with_margin(written, gains.margin), names, notes)


def robot_values(
    joints: Sequence[Joint], anatomies: Sequence[Anatomy], sensor: str
) -> dict[str, Any]:
    """The profile's [robot]."""
    bodies = np.array([joint.body for joint in joints])
    between = np.diff([joint.place for joint in joints], axis=0)
    arrays: dict[str, Any] = {
        "axis": [joint.axis for joint in joints],
        "link_m": [*between, segments.tip(joints)],
        "mass_kg": bodies[:, MASS],
        "com_m": bodies[:, COM:INERTIA],
        "inertia_kg_m2": bodies[:, INERTIA:],
        "rotor_inertia_kg_m2": np.zeros(len(joints)),
        "friction_nm": [abs(number(j.element, "dynamics", "friction")) for j in joints],
        "viscous_friction_nm_s_rad": [
            abs(number(j.element, "dynamics", "damping")) for j in joints
        ],
    }
    return {
        "sensor": sensor,
        "body_joints": [joint.body_joint for joint in joints],
        "flexion": [anatomy.way for anatomy in anatomies],
        **{key: (np.round(each, DECIMALS) + 0.0).tolist() for key, each in arrays.items()},
    }


def _check_force_sensor(chain: Chain, anatomies: Sequence[Anatomy]) -> None:
    middle = np.radians([np.mean(anatomy.range_deg) for anatomy in anatomies])
    sweeps = jacobian(chain, middle, chain.force_link, chain.force_at)
    if np.linalg.matrix_rank(sweeps, tol=0.01) < len(middle):
        raise BadInput(
            f"--sensor force: a force at one point cannot tell apart {listed(chain.joints)}; "
            "use joint-torque or none, or choose fewer joints"
        )


def _doubts(joints: Sequence[Joint], up: str) -> list[str]:
    """What is allowed, but more often a mistake of the export."""
    notes = []
    forward, _, rise = np.abs(segments.outer(joints, joints[0]))
    is_seated = forward > segments.PARALLEL and abs(joints[0].axis[2]) < LEVEL
    if rise < LEVEL and not is_seated:
        notes.append(
            f"The limb lies level at zero, taking the URDF's {up} axis to point up. If another "
            "does, gravity is wrong: run this again with --up."
        )
    if not any(joint.body[MASS] for joint in joints):
        notes.append("The URDF gives these links no mass. Weigh them, and fill in [robot].")
    for joint in joints:
        if joint.body[INERTIA:].max() > 0.25 * joint.body[MASS] > 0:  # as if all 0.5 m out
            notes.append(f"The inertia that {joint.name!r} turns is too large for its mass.")
    return notes
