"""Reads a URDF file's XML, and keeps only what bears on the robot's dynamics."""

import math
import re
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from controllerd.errors import BadInput, printable
from controllerd.files.text import read_text

MAX_MB, MAX_LINKS = 20, 500
NUMBERS = {
    "origin": {"xyz": 3, "rpy": 3},
    "axis": {"xyz": 3},
    "mass": {"value": 1},
    "inertia": dict.fromkeys(("ixx", "iyy", "izz", "ixy", "ixz", "iyz"), 1),
    "limit": dict.fromkeys(("lower", "upper", "effort", "velocity"), 1),
    "dynamics": {"friction": 1, "damping": 1},
}
"""How many each attribute holds."""
LARGEST = {"limit": math.inf}
"""Exporters write anything for "no limit"."""
XACRO = "is a xacro template; expand it first, with `xacro robot.urdf.xacro -o robot.urdf`"


def read_document(path: Path) -> Element:
    """A <robot> with no meshes, plugins or transmissions, so that it names no other file."""
    text = read_text(path, MAX_MB).strip()
    try:
        robot = _parsed(text)
        bare = Element("robot", name="robot")
        bare.extend([_link(link) for link in robot.findall("link")])
        bare.extend([_joint(joint) for joint in robot.findall("joint")])
        _check_tree(bare)
    except BadInput as error:
        raise BadInput(printable(f"{path} {error}")) from None
    return bare


def number(element: Element, tag: str, attribute: str) -> float:
    """Zero, if it is absent."""
    found = element.find(tag)
    return 0.0 if found is None else float(found.get(attribute, 0))


def link_at(joint: Element, end: str) -> str:
    """The name of its "parent" or "child"."""
    found = joint.find(end)
    return "" if found is None else found.get("link", "")


def _parsed(text: str) -> Element:
    if "<!ENTITY" in text:
        raise BadInput("defines XML entities, which are not read; write their values in place")
    try:
        robot = ElementTree.fromstring(_without_prefixes(text))
    except (ElementTree.ParseError, ValueError) as error:
        raise BadInput(f"is not valid XML: {error}; mend that line, or export it again") from None
    for element in robot.iter():
        element.tag = element.tag.rpartition("}")[2]
    if robot.tag != "robot":
        raise BadInput(f"holds a <{robot.tag:.40}>, not a <robot>; export it as URDF")
    if any(element.tag.startswith("xacro-") for element in robot.iter()):
        raise BadInput(XACRO)
    if len(robot.findall("link")) > MAX_LINKS:
        raise BadInput(f"has over {MAX_LINKS} links; export only the robot")
    return robot


def _without_prefixes(text: str) -> str:
    """Files for Gazebo often use a prefix, as in <sensor:camera>, that they never declare."""
    return re.sub(r"(</?\w{1,40}):", r"\1-", text)


def _link(link: Element) -> Element:
    bare = Element("link", name=link.get("name", ""))
    inertial = link.find("inertial")
    if inertial is not None:
        kept = ElementTree.SubElement(bare, "inertial")
        kept.extend([_numbers(inertial, tag, link) for tag in ("origin", "mass", "inertia")])
        if number(kept, "mass", "value") < 0:
            raise BadInput(f"gives link {link.get('name')!r:.80} a negative mass; mend it")
    return bare


def _joint(joint: Element) -> Element:
    bare = Element("joint", name=joint.get("name", ""), type=joint.get("type", "").strip())
    bare.extend([Element(end, link=link_at(joint, end)) for end in ("parent", "child")])
    given = (tag for tag in ("origin", "axis", "limit", "dynamics") if joint.find(tag) is not None)
    bare.extend([_numbers(joint, tag, joint) for tag in given])
    bare.extend([Element("mimic", joint=each.get("joint", "")) for each in joint.findall("mimic")])
    return bare


def _numbers(parent: Element, tag: str, owner: Element) -> Element:
    """The child with all its numbers, of which those that are missing are zero."""
    found, bare = parent.find(tag), Element(tag)
    for attribute, count in NUMBERS[tag].items():
        text = (found is not None and found.get(attribute)) or "0 " * count
        if "${" in text or "$(" in text:
            raise BadInput(XACRO)
        try:
            values = [float(word) for word in text.split()]
        except ValueError:
            values = []
        if len(values) != count or not all(abs(v) <= LARGEST.get(tag, 1e9) for v in values):
            wanted = "a number" if count == 1 else f"{count} numbers with spaces between"
            raise BadInput(
                f"has <{tag} {attribute}={text!r:.60}> in {owner.tag} {owner.get('name')!r:.80}; "
                f"write {wanted}, in SI units"
            )
        bare.set(attribute, " ".join(map(repr, values)))
    return bare


def _check_tree(robot: Element) -> None:
    for tag in ("link", "joint"):
        seen = {""}
        for name in (element.attrib["name"] for element in robot.findall(tag)):
            if "${" in name:
                raise BadInput(XACRO)
            if name in seen:
                raise BadInput(f"has a {tag} whose name {name!r:.80} is not its own; rename it")
            seen.add(name)
    links = {link.attrib["name"] for link in robot.findall("link")}
    parents: dict[str, str] = {}
    for joint in robot.findall("joint"):
        parent, child = link_at(joint, "parent"), link_at(joint, "child")
        if parent == "world" and parent not in links:  # Gazebo knows it without being told
            links.add(parent)
            robot.append(Element("link", name=parent))
        if parent not in links or child not in links:
            missing = child if parent in links else parent
            raise BadInput(
                f"has no link {missing!r:.80} for joint {joint.get('name')!r:.80}; add it"
            )
        above: str | None = parent
        while above not in (None, child):
            above = parents.get(above or "")
        if child in parents or above == child:
            raise BadInput(
                f"closes a loop at link {child!r:.80}; remove the joint that closes it, "
                "since only open chains are supported"
            )
        parents[child] = parent
