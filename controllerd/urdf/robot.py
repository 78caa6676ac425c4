"""The chosen joints of a URDF, with all the others locked at zero."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element

import numpy as np

from controllerd.compiled import Array
from controllerd.errors import BadInput, listed, suggest
from controllerd.mechanics import body, rigid_bodies
from controllerd.mechanics.rigid_bodies import COM, INERTIA, MASS
from controllerd.urdf.document import link_at, number
from controllerd.urdf.links import Link, links_of

TURNING = ("revolute", "continuous")
MAX_M, MAX_KG = 3.0, 200.0


@dataclass(frozen=True)
class Joint:
    element: Element
    body_joint: str
    place: Array
    axis: Array
    carried: list[Link]
    """What it turns, up to the next chosen joint."""
    before: list[Link]
    """From its parent back to the root."""

    @property
    def name(self) -> str:
        return self.element.attrib["name"]

    @property
    def body(self) -> Array:
        """All that it carries as one body, with the centre from this joint."""
        parts = np.array([link.body for link in self.carried])
        parts[:, COM:INERTIA] -= self.place
        return rigid_bodies.joined(parts)

    @property
    def range_deg(self) -> tuple[float, float] | None:
        """None, if the URDF gives none: exporters write two zeros then."""
        low, high = (math.degrees(self.limit(end)) for end in ("lower", "upper"))
        return (low, high) if low < high and self.element.get("type") == "revolute" else None

    def limit(self, name: str) -> float:
        return number(self.element, "limit", name)


@dataclass
class Robot:
    joints: list[Joint] = field(default_factory=list)
    """From the base outward."""
    notes: list[str] = field(default_factory=list)
    """What the user must check."""


def robot_of(document: Element, chosen: Mapping[str, str], up: str = "z") -> Robot:
    """`chosen` has the body joint for each of the URDF's joints, in any order."""
    elements = [_chosen_joint(document, name, chosen) for name in chosen]
    robot = Robot()
    links = links_of(document, up, robot.notes)
    turned = [links[link_at(element, "child")] for element in elements]
    turned.sort(key=lambda link: len(link.joints))

    def owner(link: Link) -> Element | None:
        return next((j for j in reversed(link.joints) if j.get("name") in chosen), None)

    for link in turned:
        element = link.joints[-1]
        given = element.find("axis")
        axis = np.array(("1 0 0" if given is None else given.attrib["xyz"]).split(), float)
        if np.linalg.norm(axis) < 1e-9:
            raise BadInput(f"joint {element.get('name')!r} has an <axis> of zeros; mend the URDF")
        joint = Joint(
            element,
            chosen[element.attrib["name"]],
            link.place,
            link.turn @ axis / np.linalg.norm(axis),
            [each for each in links.values() if owner(each) is element],
            [links[link_at(each, "parent")] for each in reversed(link.joints)],
        )
        if robot.joints:
            _check_follows(robot.joints[-1], joint, link)
        _check_size(joint)
        robot.joints.append(joint)
    robot.notes += _locked(robot.joints, chosen)
    return robot


def turning_joints(document: Element) -> list[str]:
    return [j.attrib["name"] for j in document.findall("joint") if j.get("type") in TURNING]


def _chosen_joint(document: Element, name: str, chosen: Mapping[str, str]) -> Element:
    element = next((each for each in document.findall("joint") if each.get("name") == name), None)
    if element is None:
        advice = suggest(name, turning_joints(document))
        raise BadInput(f"--joints: the URDF has no joint {name!r:.80}; {advice}")
    kind, mimic = element.get("type"), element.find("mimic")
    if kind not in TURNING:
        raise BadInput(
            f"--joints: {name!r} is of type {kind!r:.40}, and only revolute and continuous joints "
            "can be driven; leave it out, and it is locked"
        )
    if mimic is not None and mimic.get("joint") in chosen:
        raise BadInput(
            f"--joints: {name!r} only mimics {mimic.get('joint')!r}, and has no motor; leave it out"
        )
    return element


def _check_follows(last: Joint, joint: Joint, link: Link) -> None:
    if last.element not in link.joints:
        raise BadInput(
            f"--joints: {last.name!r} and {joint.name!r} are on different branches of the robot; "
            "choose the joints of one arm or one leg"
        )
    if joint.body_joint not in body.from_here_on(last.body_joint):
        raise BadInput(
            f"--joints: {joint.name!r} comes after {last.name!r} in the URDF, but the "
            f"{joint.body_joint} does not follow the {last.body_joint} on one limb; mend either"
        )
    if np.linalg.norm(joint.place - last.place) > MAX_M:
        raise BadInput(f"{joint.name!r} is over {MAX_M:g} m from {last.name!r}; export in metres")


def _check_size(joint: Joint) -> None:
    if joint.body[MASS] > MAX_KG or np.linalg.norm(joint.body[COM:INERTIA]) > MAX_M:
        raise BadInput(
            f"what {joint.name!r} turns is over {MAX_KG:g} kg, or is centred over {MAX_M:g} m "
            "away; export the URDF in kilograms and metres"
        )


def _locked(joints: list[Joint], chosen: Mapping[str, str]) -> list[str]:
    """Of the joints that could move, only those on the way to this limb or on it matter."""
    on_limb = {each: None for joint in joints for link in joint.carried for each in link.joints}
    locked = [j for j in on_limb if j.get("type") != "fixed" and j.get("name") not in chosen]
    names = listed(joint.attrib["name"] for joint in locked)
    return [f"Locked at zero, so these must not move on the real robot: {names}."] * bool(locked)
