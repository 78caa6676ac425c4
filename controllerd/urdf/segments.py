"""Which way the limb's segments point, while all the URDF's angles are zero."""

import math
import re
from collections.abc import Sequence

import numpy as np

from controllerd.compiled import Array
from controllerd.config.profile import WearerSection
from controllerd.mechanics import body
from controllerd.mechanics.rigid_bodies import COM, INERTIA, MASS
from controllerd.urdf.robot import TURNING, Joint

DOWN, FORWARD = np.array([0.0, 0.0, -1.0]), np.array([1.0, 0.0, 0.0])
SEGMENT_M = (0.12, 0.7)
"""Two joints this far apart have a segment of the limb between them."""
ON_AXIS_M = 0.005
PARALLEL = math.cos(math.radians(45))
UPPER_SEGMENT = re.compile("thigh|femur|upper|humer", re.IGNORECASE)


def unit(vector: Array) -> Array:
    return vector / max(float(np.linalg.norm(vector)), 1e-12)


def across(vector: Array, axis: Array) -> Array:
    """The part of it that a turn about the unit `axis` moves."""
    return vector - (vector @ axis) * axis


def inner(joints: Sequence[Joint], joint: Joint) -> Array | None:
    """Along the segment that leads to this joint, if the URDF shows it. The trunk is upright."""
    if len(body.from_here_on(joint.body_joint)) == len(body.LIMBS[0]):
        return DOWN
    first = next(each for each in joints if each.body_joint == joint.body_joint)
    for link in first.before:
        turns = bool(link.joints) and link.joints[-1].get("type") in TURNING
        if turns and _spans_a_segment(first.place - link.place):
            return unit(first.place - link.place)
    # A fixed link may as well be a chair or a stand, unless its name says otherwise.
    parent = first.before[0]
    to_joint = first.place - parent.body[COM:INERTIA]
    is_segment = UPPER_SEGMENT.search(parent.name) and _spans_a_segment(2 * to_joint)
    return unit(to_joint) if is_segment else None


def to_next(joints: Sequence[Joint], joint: Joint) -> Array | None:
    """To the next joint of the body, whether that is driven or locked, or to an end frame."""
    onward = [each for each in joints if each.body_joint in body.from_here_on(joint.body_joint)]
    places = [each.place for each in onward if each.body_joint != joint.body_joint]
    length = segment_m(joint)
    # Of the frames on a link, such as a motor's and a cuff's, the likeliest is a segment away.
    frames = [link.place - joint.place for link in onward[-1].carried]
    frames = [each for each in frames if np.linalg.norm(each) > length / 2]
    frames.sort(key=lambda each: abs(float(np.linalg.norm(each)) - length))
    return next(filter(_spans_a_segment, [place - joint.place for place in places] + frames), None)


def twists(joints: Sequence[Joint], joint: Joint) -> bool:
    """Whether it turns its segment about that segment's own length."""
    first = next(each for each in joints if each.body_joint == joint.body_joint)
    return any(abs(joint.axis @ outer(joints, each)) > PARALLEL for each in (first, joint))


def segment_m(joint: Joint) -> float:
    return body.JOINTS[joint.body_joint].segment.length * WearerSection().height_m


def outer(joints: Sequence[Joint], joint: Joint) -> Array:
    """Along the segment that this joint moves: to the next joint, or else through its mass."""
    last = [each for each in joints if each.body_joint == joint.body_joint][-1]
    before, found = inner(joints, last), to_next(joints, joint)
    if found is not None:
        return unit(found)
    if before is not None and abs(before @ last.axis) > PARALLEL and joint is not joints[0]:
        return before  # it twists the limb, so the mass about it shows nothing
    centre = last.body[COM:INERTIA] * (last.body[MASS] > 0)
    guesses = (centre, DOWN if before is None else before, DOWN, FORWARD)
    levers = (across(guess, last.axis) for guess in guesses)
    return unit(next(lever for lever in levers if np.linalg.norm(lever) > ON_AXIS_M))


def tip(joints: Sequence[Joint]) -> Array:
    """From the last joint to where the limb would carry a load."""
    last = joints[-1]
    found = to_next(joints, last)
    return (segment_m(last) * outer(joints, last)).round(3) if found is None else found


def bend_deg(joints: Sequence[Joint], joint: Joint) -> float:
    """How far the joint is turned from straight at the URDF's zero, or 0 if nothing shows it."""
    before = inner(joints, joint)
    if before is None or joint.body_joint in ("wrist", "ankle"):
        return 0.0  # a handle or a footplate says little of the hand or the foot
    start, end = across(before, joint.axis), across(outer(joints, joint), joint.axis)
    if min(np.linalg.norm(start), np.linalg.norm(end)) < PARALLEL:
        return 0.0
    bend = math.degrees(math.atan2(np.cross(start, end) @ joint.axis, start @ end))
    # A centre of mass is a rough guide, and a small bend is more likely an offset of the hinge.
    step = 90 if to_next(joints, joint) is None else 5
    return 0.0 if abs(bend) < 15 else float(step * round(bend / step))


def _spans_a_segment(vector: Array) -> bool:
    return bool(SEGMENT_M[0] <= np.linalg.norm(vector) <= SEGMENT_M[1])
