"""A shoulder and elbow robot with a force sensor at the wrist."""

import math
from typing import Any, ClassVar

from controllerd import settings
from controllerd.compiled import Array, Records, kernel, records
from controllerd.errors import BadInput
from controllerd.hal import units
from controllerd.hal.rig import Rig
from controllerd.hal.signals import Signals
from controllerd.mechanics import two_link
from controllerd.mechanics.anthropometry import arm_links
from controllerd.mechanics.mechanism import Mechanism
from controllerd.mechanics.two_link import pair
from controllerd.settings import NonNegative, PerJoint
from controllerd.steps import Step

FRICTION_SPEED = 0.1
"""In rad/s. Below it the friction estimate fades, as the direction of motion is uncertain."""
TORQUES = ("gravity", "arm_gravity", "interaction", "inertial", "arm_inertial", "friction")


class RobotLinks(settings.Settings):
    mass_kg: PerJoint[NonNegative]
    com_m: PerJoint[NonNegative]
    inertia_kg_m2: PerJoint[NonNegative]
    rotor_inertia_kg_m2: PerJoint[NonNegative] = [0.0]
    friction_nm: PerJoint[NonNegative] = [0.0]
    viscous_friction_nm_s_rad: PerJoint[NonNegative] = [0.0]

    def links(self, rig: Rig) -> Records:
        """One for each joint, without its length."""
        return records(
            len(rig.joints),
            length=0.0,
            mass=rig.per_joint(self.mass_kg),
            com=rig.per_joint(self.com_m),
            inertia=rig.per_joint(self.inertia_kg_m2),
            gravity=two_link.GRAVITY,
            rotor=rig.per_joint(self.rotor_inertia_kg_m2),
            friction=rig.per_joint(self.friction_nm),
            viscous=rig.per_joint(self.viscous_friction_nm_s_rad),
        )


class TwoLinkRobot(Mechanism):
    """`force.x` and `force.z` are what the hand applies to the robot.

    The sensor turns with the forearm: with that hanging down, x points forward and z up.
    """

    Settings = RobotLinks
    needs: ClassVar = {"angle": units.RADIAN, "force.x": units.NEWTON, "force.z": units.NEWTON}
    force_sensors = ("force.x", "force.z")

    def __init__(self, settings: RobotLinks, rig: Rig, signals: Signals) -> None:
        if len(rig.joints) != 2:
            raise BadInput(
                "a two-link robot needs two [joints]: the shoulder, then the elbow; for any "
                'others, use mechanism = "chain"'
            )
        arm = arm_links(rig.height_m, rig.mass_kg)
        robot = settings.links(rig)
        robot["length"] = arm["length"]  # the links are adjusted to the wearer
        self.friction_nm = rig.per_joint(settings.friction_nm)
        sensed = ("angle", "velocity", "acceleration", "force.x", "force.z")
        step = Step(
            _update,
            robot,
            arm,
            *(signals[name] for name in sensed),
            *(signals.add(group, units.NEWTON_METRE, rig.joints) for group in TORQUES),
            signals.add("jacobian", "m", [f"{axis}.{j}" for axis in "xz" for j in rig.joints]),
        )
        self.steps = [step]


@kernel
def friction_of(link: Any, velocity: float) -> float:
    return link.friction * math.tanh(velocity / FRICTION_SPEED) + link.viscous * velocity


@kernel
def _update(
    robot: Records,
    arm: Records,
    angle: Array,
    velocity: Array,
    acceleration: Array,
    force_x: Array,
    force_z: Array,
    gravity: Array,
    arm_gravity: Array,
    interaction: Array,
    inertial: Array,
    arm_inertial: Array,
    friction: Array,
    jacobian: Array,
) -> None:
    q = pair(angle)
    weight, arm_weight = two_link.gravity(robot, q), two_link.gravity(arm, q)
    moving = two_link.inverse_dynamics(robot, q, pair(velocity), pair(acceleration))
    arm_moving = two_link.inverse_dynamics(arm, q, pair(velocity), pair(acceleration))
    on_robot = two_link.torque_of(robot, q, two_link.rotated((force_x[0], force_z[0]), q[0] + q[1]))
    x, z = two_link.jacobian(robot, q)
    for j in range(2):
        link = robot[j]
        gravity[j], arm_gravity[j] = weight[j], arm_weight[j]
        interaction[j] = -on_robot[j]  # what the robot applies to the arm
        inertial[j] = moving[j] - weight[j] + link.rotor * acceleration[j]
        arm_inertial[j] = arm_moving[j] - arm_weight[j]
        friction[j] = friction_of(link, velocity[j])
        jacobian[j], jacobian[2 + j] = x[j], z[j]
