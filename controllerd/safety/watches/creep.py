"""The torque balance's check for a slow drift: what is left over must not go on growing."""

import math
from typing import Any

from controllerd.compiled import kernel
from controllerd.mechanics.two_link_robot import FRICTION_SPEED
from controllerd.safety.watches.base import GAIN_ERROR

CREEP_MARGIN, CREEP_PER_S = 0.006, 0.002
"""Shares of the motor's largest torque."""


@kernel
def sliding(speed: float) -> float:
    return math.tanh(max(0.0, speed) / FRICTION_SPEED)


@kernel
def creeps(
    joint: Any, now: Any, least: float, most: float, ceiling: Any, way: float, calm: bool, dt: float
) -> bool:
    """Whether what is left over has grown, this way, since it last showed how far it can go.

    The model's errors hardly change from one moment to the next, so this is far more sensitive
    than the balance itself. It is used only while the wearer rests, or the encoder is still.
    """
    if not calm:
        ceiling.left = math.inf
        return False
    needed = now.interaction + now.gravity + now.inertial + now.viscous
    doubt = joint.inertia_error * abs(now.inertial) + now.shaking
    lowest = min(way * (least - needed), way * (most - needed)) - doubt
    highest = max(way * (least - needed), way * (most - needed)) + doubt
    # Until the joint slides this way, its friction may yet swing from one end to the other.
    # After a quick stop the smoothed speed lingers, though friction has already let go.
    slid = min(sliding(way * now.speed), ceiling.slid)
    highest += 2 * joint.most_friction * (1 - slid)
    # An end stop may be taking up some of the motor's torque, or adding to it.
    lowest -= now.stop_down if way > 0 else now.stop_up
    highest += now.stop_up if way > 0 else now.stop_down
    ceiling.left += CREEP_PER_S * joint.max_torque * dt
    allowed = ceiling.left + joint.model_error * abs(now.gravity - ceiling.gravity)
    allowed += joint.model_error * abs(now.viscous - ceiling.viscous)
    allowed += joint.drag * abs(now.speed - ceiling.speed)
    allowed += GAIN_ERROR * abs(now.interaction - ceiling.interaction)
    if highest < allowed:
        ceiling.left = highest
        ceiling.gravity = now.gravity
        ceiling.interaction = now.interaction
        ceiling.viscous = now.viscous
        ceiling.speed = now.speed
    return lowest > allowed + CREEP_MARGIN * joint.max_torque
