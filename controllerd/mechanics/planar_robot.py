"""A two-axis robot in the horizontal plane, with a force sensor in its handle."""

import math
from typing import ClassVar, Literal

from pydantic import Field

from controllerd import settings
from controllerd.compiled import Array, Records, kernel, records
from controllerd.errors import BadInput
from controllerd.hal import Channel, Rig, units
from controllerd.hal.signals import Signals
from controllerd.mechanics import seat, two_link
from controllerd.mechanics.mechanism import Mechanism
from controllerd.settings import PerJoint, Positive
from controllerd.steps import Step


class PlanarRobot(Mechanism):
    """At zero both links point along x; angles grow toward y, and the sensor turns with the last.

    The second angle is from the first link in a serial robot, and from x in a parallelogram.
    """

    class Settings(settings.Settings):
        linkage: Literal["serial", "parallelogram"]
        length_m: PerJoint[Positive]
        wearer: seat.Seat | None = Field(None, description="For the angles of the arm itself")

    needs: ClassVar = {"angle": units.RADIAN, "force.x": units.NEWTON, "force.y": units.NEWTON}
    force_sensors = ("force.x", "force.y")

    def __init__(self, settings: Settings, rig: Rig, signals: Signals) -> None:
        if len(rig.joints) != 2:
            raise BadInput("a planar robot needs two [joints], one for each motor")
        signals.add("gravity", units.NEWTON_METRE, rig.joints)
        handle = [Channel(f"handle.{axis}", "m") for axis in "xy"]
        handle += [Channel(f"handle_force.{axis}", units.NEWTON) for axis in "xy"]
        step = Step(
            _update,
            records(2, length=rig.per_joint(settings.length_m)),
            float(settings.linkage == "parallelogram"),
            signals["angle"],
            signals["force.x"],
            signals["force.y"],
            handle_values := signals.add_channels(handle),
            signals.add("interaction", units.NEWTON_METRE, rig.joints),
            signals.add("jacobian", "m", [f"{axis}.{j}" for axis in "xy" for j in rig.joints]),
        )
        self.steps = [step]
        if settings.wearer:
            arm = Step(
                _update_arm,
                *settings.wearer.arguments(rig),
                handle_values,
                signals.add("arm_angle", units.RADIAN, seat.JOINTS),
                signals.add("arm_interaction", units.NEWTON_METRE, seat.JOINTS),
                signals.add("arm_jacobian", "m", [f"{x}.{j}" for x in "xy" for j in seat.JOINTS]),
            )
            self.steps = [step, arm]


@kernel
def _update(
    links: Records,
    parallel: float,
    angle: Array,
    force_x: Array,
    force_y: Array,
    handle: Array,
    interaction: Array,
    jacobian: Array,
) -> None:
    q = (angle[0] + math.pi / 2, angle[1] - parallel * angle[0])  # the chain's zero points down
    force = two_link.rotated((force_x[0], force_y[0]), angle[0] + q[1])
    handle[0], handle[1] = two_link.tip(links, q)
    handle[2], handle[3] = force
    x, y = two_link.jacobian(links, q)
    jacobian[0], jacobian[1] = x[0] - parallel * x[1], x[1]
    jacobian[2], jacobian[3] = y[0] - parallel * y[1], y[1]
    for j in range(2):
        interaction[j] = -(jacobian[j] * force[0] + jacobian[2 + j] * force[1])


@kernel
def _update_arm(
    place: Array, arm: Records, handle: Array, angle: Array, interaction: Array, jacobian: Array
) -> None:
    angle[0], angle[1] = q = seat.angles_for(place, arm, (handle[0], handle[1]))
    x, y = seat.jacobian(place, arm, q)
    for j in range(2):
        jacobian[j], jacobian[2 + j] = x[j], y[j]
        interaction[j] = -(x[j] * handle[2] + y[j] * handle[3])
