"""Turns the torque that a law asks for into a command within the rig's limits."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from controllerd.compiled import Array, Records, kernel, records
from controllerd.hal import Channel, Rig, units
from controllerd.hal.moment import Moment
from controllerd.hal.signals import Signals, read_only_zeros
from controllerd.safety.actuators import ActuatorLimits
from controllerd.safety.limits import JointLimits
from controllerd.steps import Step

SPEED_MARGIN = 0.25
"""A command that adds speed fades over this last share of the speed limit."""
COASTING_S = 0.5
"""A joint that is no longer driven is taken to come to rest from its speed limit in this long."""


class Limiter:
    """`step` makes the `command` signal of `wish`. One that is not finite changes nothing."""

    def __init__(
        self,
        actuators: Mapping[str, ActuatorLimits],
        joints: Mapping[str, JointLimits],
        rig: Rig,
        signals: Signals,
    ) -> None:
        motors = [actuators[name] for name in rig.actuators]
        bounds = [motor.bounds for motor in motors]
        table = records(
            len(motors),
            low=[b.low for b in bounds],
            high=[b.high for b in bounds],
            step=[b.slew_per_s * rig.period_s for b in bounds],
            continuous=[b.continuous for b in bounds],
            heating=[rig.period_s / b.thermal_time_s for b in bounds],
            joint=[joint for joint, _ in rig.drives],
            direction=[direction for _, direction in rig.drives],
        )
        top_speed = np.radians([joint.max_speed_deg_s for joint in joints.values()])
        self.coasting = COASTING_S / (2 * top_speed)
        """How far each joint coasts, over its speed squared."""
        ranges = records(
            len(joints),
            low=np.radians([joint.min_angle_deg for joint in joints.values()]),
            high=np.radians([joint.max_angle_deg for joint in joints.values()]),
            margin=np.radians([joint.margin_deg for joint in joints.values()]),
            speed=top_speed,
        )
        names = [f"command.{name}" for name in rig.actuators]
        self.channels = [Channel(name, b.unit) for name, b in zip(names, bounds, strict=True)]
        command = signals.add_channels(self.channels) if motors else signals.add("command", "", ())
        self.heat = signals.add("heat", units.RATIO, rig.actuators)
        """Each motor's mean square command, over that of its continuous rating."""
        sensed = (signals["angle"], signals["velocity"], robot_gravity(rig, signals))
        self.wish = np.zeros(len(motors))
        given = (command, self.heat, self.coasting)
        self.step = Step(_limit, signals.moment, self.wish, table, ranges, *sensed, *given)
        self.step.then(self._refuse)

    def _refuse(self, _: int) -> None:
        raise ValueError(f"the command {self.wish.tolist()} is not finite")


def robot_gravity(rig: Rig, signals: Signals) -> Array:
    """The command that holds the robot still; none, unless each joint has its own torque motor."""
    torques = all(signals.channels[s].unit == units.NEWTON_METRE for s in signals.slots("command"))
    if torques and rig.actuators == rig.joints and "gravity" in signals:
        return signals["gravity"]
    return read_only_zeros(len(rig.actuators))


@kernel
def _limit(
    moment: Moment,
    wish: Array,
    motors: Records,
    joints: Records,
    angle: Array,
    velocity: Array,
    gravity: Array,
    command: Array,
    heat: Array,
    coasting: Array,
) -> int:
    enabled = moment.is_on
    for m in range(len(motors)):
        if enabled and not math.isfinite(wish[m]):  # first: a clamp would turn NaN into a bound
            return 1
    for m in range(len(motors)):
        motor = motors[m]
        side = 1.0 if wish[m] > 0 else -1.0
        most = motor.high if side > 0 else -motor.low
        if heat[m] > 1:
            most = min(most, motor.continuous)
        j = int(motor.joint)
        if j >= 0 and most > 0 and not moment.is_blind:  # a false angle must keep no cable taut
            # Toward a limit of range or speed, all fades but what carries the robot.
            room = _room(joints[j], coasting[j], side * motor.direction, angle[j], velocity[j])
            carrying = _share(side * gravity[m], most)
            most -= (1 - room) * most * (1 - carrying)
        target = side * min(abs(wish[m]), most)
        slewed = min(max(target, command[m] - motor.step), command[m] + motor.step)
        command[m] = slewed if enabled else 0.0
        # The drive kept its last command through any missed ticks, and went on warming.
        heating = min(1.0, (1 + moment.missed) * motor.heating)
        heat[m] += heating * ((command[m] / motor.continuous) ** 2 - heat[m])
    return 0


@kernel
def _room(joint: Any, coasting: float, way: float, angle: float, velocity: float) -> float:
    """1 far from the joint's limits of range and speed in this direction, and 0 at either."""
    to_end = joint.high - angle if way > 0 else angle - joint.low
    to_end -= coasting * max(0.0, way * velocity) ** 2
    to_top_speed = 1 - way * velocity / joint.speed
    return min(_share(to_end, joint.margin), _share(to_top_speed, SPEED_MARGIN))


@kernel
def _share(part: float, whole: float) -> float:
    """`part` of a positive `whole`, held to 0..1."""
    if math.isnan(part) or part <= 0:  # a sensor that has failed leaves no room
        return 0.0
    return min(part / whole, 1.0)
