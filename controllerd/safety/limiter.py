"""The only way from a wish to a command."""

import math
from collections.abc import Mapping

import numpy as np

from controllerd.compiled import Array, Records, kernel, records
from controllerd.hal import units
from controllerd.hal.rig import Rig
from controllerd.hal.signals import Signals
from controllerd.safety.limits import ActuatorLimits, JointLimits

SPEED_MARGIN = 0.25
"""Torque that adds speed fades over this last share of the speed limit."""


class Limiter:
    def __init__(
        self,
        actuators: Mapping[str, ActuatorLimits],
        joints: Mapping[str, JointLimits],
        rig: Rig,
        signals: Signals,
    ) -> None:
        motors = [actuators[name] for name in rig.actuators]
        driven = [joints[name] for name in rig.actuators]
        self._limits = records(
            len(motors),
            torque=[motor.max_torque_nm for motor in motors],
            step=[motor.max_slew_nm_s * rig.period_s for motor in motors],
            continuous=[motor.continuous_torque_nm for motor in motors],
            heating=[rig.period_s / motor.thermal_time_s for motor in motors],
            low=np.radians([joint.min_angle_deg for joint in driven]),
            high=np.radians([joint.max_angle_deg for joint in driven]),
            margin=np.radians([joint.margin_deg for joint in driven]),
            speed=np.radians([joint.max_speed_deg_s for joint in driven]),
        )
        self._angle, self._velocity = signals["angle"], signals["velocity"]
        self._gravity = robot_gravity(rig, signals)
        self._command = signals.add("command", units.NEWTON_METRE, rig.actuators)
        self._heat = signals.add("heat", units.RATIO, rig.actuators)

    def apply(self, wish: Array, enabled: bool) -> None:
        """Set the `command` signal. A wish that is not finite changes nothing, and raises."""
        if not _limit(
            self._limits,
            wish,
            enabled,
            self._angle,
            self._velocity,
            self._gravity,
            self._command,
            self._heat,
        ):
            raise ValueError(f"the command {wish.tolist()} is not finite")


def robot_gravity(rig: Rig, signals: Signals) -> Array:
    return signals["gravity"] if "gravity" in signals else np.zeros(len(rig.actuators))


@kernel
def _share(room: float) -> float:
    """`room` held to 0..1. No room is assumed where it is not a number."""
    return min(room, 1.0) if room > 0 else 0.0


@kernel
def _limit(
    limits: Records,
    wish: Array,
    enabled: bool,
    angle: Array,
    velocity: Array,
    gravity: Array,
    command: Array,
    heat: Array,
) -> bool:
    for j in range(len(limits)):
        if enabled and not math.isfinite(wish[j]):  # first: a clamp would turn NaN into a bound
            return False
    for j in range(len(limits)):
        limit = limits[j]
        if enabled:
            most = limit.torque if heat[j] <= 1 else min(limit.torque, limit.continuous)
            # Toward a limit of range or speed, all torque fades but what carries the robot.
            side = 1.0 if wish[j] > 0 else -1.0
            to_end = limit.high - angle[j] if side > 0 else angle[j] - limit.low
            to_speed = 1 - side * velocity[j] / limit.speed
            share = min(_share(to_end / limit.margin), _share(to_speed / SPEED_MARGIN))
            carried = most * _share(side * gravity[j] / most)
            target = side * min(abs(wish[j]), most - (1 - share) * (most - carried))
            command[j] = min(max(target, command[j] - limit.step), command[j] + limit.step)
        else:
            command[j] = 0.0
        heat[j] += limit.heating * ((command[j] / limit.continuous) ** 2 - heat[j])
    return True
