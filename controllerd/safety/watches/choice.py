"""Which watches a rig gets. It follows from its actuators and sensors, and needs no setting."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from controllerd.hal import Rig, units
from controllerd.hal.signals import Signals
from controllerd.mechanics.anthropometry import arm_links
from controllerd.mechanics.cable import CableSuit
from controllerd.mechanics.mechanism import Mechanism
from controllerd.mechanics.two_link import gravity
from controllerd.safety.actuators import ActuatorLimits
from controllerd.safety.limits import JointLimits, SafetySettings
from controllerd.safety.watches.base import Watch
from controllerd.safety.watches.cable import CableStretch, LimpArm
from controllerd.safety.watches.encoders import FrozenEncoder
from controllerd.safety.watches.energy import Passivity, Runaway
from controllerd.safety.watches.oscillation import Oscillation
from controllerd.safety.watches.torque_balance import TorqueBalance, most_friction
from controllerd.safety.watches.wires import WireTemperature

MOTOR_SHARE, FOREARM_SHARE = 0.3, 0.6
"""Times `model_error`: the change in a motor's torque, or in the forearm's weight on a cuff, that
must move a joint."""
USUAL_TENSION_N = 250.0


def make_watches(
    safety: SafetySettings,
    joints: Mapping[str, JointLimits],
    actuators: Mapping[str, ActuatorLimits],
    mechanism: Mechanism | None,
    sensors: Mapping[str, Sequence[str]],
    tell: Callable[..., None],
    rig: Rig,
    signals: Signals,
) -> list[Watch]:
    """In the order in which their findings count.

    `sensors` maps each stream to its channels, and `tell` adds an event.
    """
    bounds = [actuators[name].bounds for name in rig.actuators]
    kinds = {actuator.kind for actuator in actuators.values()}
    watches: list[Watch] = []
    if safety.heating:
        limits = [_limit(safety, f"temperature.{name}", math.inf) for name in rig.actuators]
        watches.append(WireTemperature(safety.heating, np.array(limits), rig, signals))
    if not (joints and actuators):
        return watches

    ages = {c: signals.slots(f"age.{s}")[0] for s, channels in sensors.items() for c in channels}
    has_motors = kinds == {"torque"} and rig.actuators == rig.joints
    feels = "interaction" in signals and signals.members("interaction") == list(rig.joints)
    feels = feels and rig.senses_force
    max_torque = np.array([b.high for b in bounds])
    if has_motors and (not feels or (mechanism and mechanism.senses_at_joints)):
        change = MOTOR_SHARE * safety.model_error * max_torque
        if mechanism and mechanism.friction_nm is not None:
            change = np.maximum(
                change, 2 * most_friction(mechanism.friction_nm, safety.model_error)
            )
        encoders = FrozenEncoder(joints, ages, rig, signals, signals["command"], change, True)
    elif kinds == {"duty"} and feels:
        forearm = gravity(arm_links(rig.height_m, rig.mass_kg), (0.0, math.pi / 2))[1]
        pull = FOREARM_SHARE * safety.model_error * forearm
        encoders = FrozenEncoder(joints, ages, rig, signals, signals["interaction"], pull)
    else:
        encoders = FrozenEncoder(joints, ages, rig, signals, signals["angle"], math.inf)
    watches.append(encoders)

    proven = None
    if has_motors and feels and mechanism:
        error, still_s = safety.model_error, encoders.still_s
        watches.append(
            TorqueBalance(joints, max_torque, error, mechanism, still_s, ages, rig, signals)
        )
        if "inertial" in signals:
            proven = np.ones(len(joints))  # that is the torque balance's job
        else:
            passivity = Passivity(joints, max_torque, rig, signals)
            watches.append(passivity)
            proven = passivity.proven
    if has_motors:
        watches.append(Runaway(joints, max_torque, proven, rig, signals))
    if isinstance(mechanism, CableSuit) and kinds == {"speed"} and len(actuators) == 1:
        max_tension = _limit(safety, "tension.cable", USUAL_TENSION_N)
        stretch = CableStretch(mechanism, max_tension, encoders.still_s, rig, signals)
        watches += [stretch, LimpArm(stretch.cable, rig, signals)]
    if units.RATIO not in {b.unit for b in bounds}:  # a heated wire is far too slow to ring
        watches.append(Oscillation(bounds, tell, rig, signals))
    return watches


def _limit(safety: SafetySettings, channel: str, otherwise: float) -> float:
    limit = safety.limits.get(channel) or safety.limits.get(channel.partition(".")[0])
    return otherwise if limit is None or limit.max is None else limit.max
