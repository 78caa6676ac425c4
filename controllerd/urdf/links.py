"""Where each link of a URDF is and what it weighs, as MuJoCo reads it."""

from dataclasses import dataclass
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from scipy.spatial.transform import Rotation

from controllerd.compiled import Array
from controllerd.errors import BadInput, Failure, listed
from controllerd.mechanics import rigid_bodies
from controllerd.mechanics.rigid_bodies import INERTIA
from controllerd.urdf.document import link_at

UPRIGHT = {
    "z": (0, 0, 0),
    "-z": (180, 0, 0),
    "y": (90, 0, 0),
    "-y": (-90, 0, 0),
    "x": (0, -90, 0),
    "-x": (0, 90, 0),
}
"""The rotation vector, in degrees, that makes each axis of the URDF's root point up."""


@dataclass(frozen=True)
class Link:
    """At zero angles, in the root's frame turned upright."""

    name: str
    place: Array
    turn: Array
    body: Array
    """As in `rigid_bodies`, but with its centre from the root."""
    joints: tuple[Element, ...]
    """From the root to here."""


def links_of(document: Element, up: str, notes: list[str]) -> dict[str, Link]:
    """By name, each after its parent. What had to be mended is added to `notes`."""
    by_child = {link_at(joint, "child"): joint for joint in document.findall("joint")}
    names = [link.attrib["name"] for link in document.findall("link")]
    upright = Rotation.from_rotvec(UPRIGHT[up], degrees=True).as_matrix()
    model = _model(document, names)
    links: dict[str, Link] = {}
    mended: list[str] = []
    waiting = [(model.worldbody.first_body(), Link("", np.zeros(3), upright, np.empty(0), ()))]
    while waiting:
        found, parent = waiting.pop()
        for part in _children(found):
            name = names[int(part.name)]
            turn = parent.turn @ _matrix(part.quat)
            place = parent.place + parent.turn @ part.pos
            moments, axes = np.linalg.eigh(_inertia(part))
            if moments.min() < -1e-9:
                mended.append(name)
            axes = turn @ _matrix(part.iquat) @ axes
            centre = place + turn @ np.nan_to_num(part.ipos)
            mass = rigid_bodies.body_of(part.mass, centre, axes * moments.clip(0) @ axes.T)
            joints = (*parent.joints, by_child[name]) if name in by_child else ()
            links[name] = Link(name, place, turn, mass, joints)
            waiting.append((part, links[name]))
    if mended:
        notes.append(f"A negative moment of inertia was taken as zero in: {listed(mended)}.")
    return links


def _model(document: Element, names: list[str]) -> Any:
    """MuJoCo's tree of bodies, not compiled: its compiler refuses massless and impossible ones.

    The links go by number, since it gives "world" a meaning, and all hang from one root.
    """
    try:
        import mujoco
    except ImportError:
        raise Failure("reading URDF needs MuJoCo: pip install 'controllerd[urdf]'") from None
    robot = Element("robot", name="robot")
    robot.append(Element("link", name="root"))
    by_child = {link_at(joint, "child"): joint for joint in document.findall("joint")}
    for n, link in enumerate(document.findall("link")):
        ElementTree.SubElement(robot, "link", name=str(n)).extend(link)
        real = by_child.get(names[n])
        parent = "root" if real is None else str(names.index(link_at(real, "parent")))
        joint = ElementTree.SubElement(robot, "joint", name=str(n), type="fixed")
        joint.extend([Element("parent", link=parent), Element("child", link=str(n))])
        joint.extend([] if real is None else real.findall("origin"))
    try:
        return mujoco.MjSpec.from_string(ElementTree.tostring(robot, encoding="unicode"))
    except ValueError as error:
        raise BadInput(f"MuJoCo cannot read the URDF: {str(error)!r:.200}; mend that") from None


def _children(parent: Any) -> list[Any]:
    found = [parent.first_body()]
    while found[-1] is not None:
        found.append(parent.next_body(found[-1]))
    return found[:-1]


def _matrix(quaternion: Array) -> Array:
    return Rotation.from_quat(np.roll(quaternion, -1)).as_matrix()


def _inertia(part: Any) -> Array:
    """In its inertial frame."""
    if np.isnan(part.fullinertia[0]):
        return np.diag(part.inertia)
    return rigid_bodies.tensor(np.r_[np.zeros(INERTIA), part.fullinertia])
