"""Checks the motor, the encoder and the force sensor of each joint against each other.

The robot obeys  motor = interaction + gravity + inertial + friction.  What is left over, smoothed,
must stay within what the model's errors can explain. If it does not, one of the three lies.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from controllerd.compiled import Array, Indices, Records, kernel, records
from controllerd.hal import Rig, units
from controllerd.hal.moment import Moment
from controllerd.hal.signals import Signals
from controllerd.mechanics.mechanism import Mechanism
from controllerd.mechanics.two_link_robot import FRICTION_SPEED
from controllerd.safety.limits import JointLimits
from controllerd.safety.state_machine import Alarm, Motors
from controllerd.safety.watches.base import (
    GAIN_ERROR,
    MAX_DELAY_S,
    Suspicion,
    Watch,
    all_below,
    frozen,
    wrong_sign,
)
from controllerd.safety.watches.creep import creeps, sliding
from controllerd.safety.watches.encoders import STILL_S, stop_zones
from controllerd.steps import Step

SMOOTH_S = 0.05
# Shares of the motor's largest torque.
MARGIN, CALM_MARGIN = 0.025, 0.01
LEAST_FRICTION, UNKNOWN_FRICTION = 0.015, 0.04
LEAST_DRAG, UNKNOWN_DRAG = 0.02, 0.08
"""At the speed limit."""
UNPROVEN_STOP = 0.5
"""Until the signs are proven, an end stop explains no more than this."""
WAKING_S = 0.25
"""A drive may take this long to come on."""
SETTLING_S = 0.25
"""After a gap in the ticks or a late reading, until the smoothed signals have forgotten it."""
SLOW_RAD_S, BOUNCE_S = 0.5, 0.04
"""A joint on an end stop is slower than the first, or is being braked, or was so this recently."""
MOVED_RAD = math.radians(0.5)
MEMORY_S, BETTER = 0.5, 0.7
"""A sign is blamed if, over this long, reversing it leaves this share of the misfit."""
RESTING_MVC = 0.08
TIME_TO_TOP_SPEED_S, COUPLING = 0.25, 0.3
"""These bound the inertia of a robot whose profile has none, and its share between joints."""

# Which sign is reversed, if any.
COMMAND, FORCE, ENCODER, NONE = range(4)


class TorqueBalance(Watch):
    """Gives `mismatch`: the torque that is left over, as a share of what can be explained."""

    replay_state = ("state", "commands", "ceilings", "signs")

    def __init__(
        self,
        joints: Mapping[str, JointLimits],
        max_torque: Array,
        model_error: float,
        mechanism: Mechanism,
        still_s: Array,
        age_slots: Mapping[str, int],
        rig: Rig,
        signals: Signals,
    ) -> None:
        self._names = rig.joints
        self._forces = [
            ", ".join(mechanism.sensors_of(j)) or "the force sensor" for j in range(len(joints))
        ]
        self._still_s = still_s
        count = len(joints)
        top_speed = np.radians([joint.max_speed_deg_s for joint in joints.values()])
        if mechanism.friction_nm is None:
            friction, likely_friction = np.zeros(count), UNKNOWN_FRICTION * max_torque
        else:
            friction = mechanism.friction_nm
            likely_friction = np.maximum(friction, LEAST_FRICTION * max_torque)
        has_inertia = "inertial" in signals
        self._joints = records(
            count,
            **stop_zones(joints),
            max_torque=max_torque,
            model_error=model_error,
            dry_friction=friction,
            most_friction=most_friction(likely_friction, model_error),
            drag=np.where(friction > 0, LEAST_DRAG, UNKNOWN_DRAG) * max_torque / top_speed,
            unknown_inertia=0.0 if has_inertia else most_inertia(max_torque, top_speed),
            inertia_error=model_error if has_inertia else 1.0,
        )
        smoothed = ("command", "interaction", "gravity", "inertial", "dry", "viscous", "speed")
        self.state = records(
            count,
            **dict.fromkeys((*smoothed, "shaking", "stop_up", "stop_down"), 0.0),
            **dict.fromkeys(
                ("ticks", "on_low_stop", "on_high_stop", "settling", "start", "travel"), 0.0
            ),
        )
        self.commands = np.zeros((count, rig.ticks(MAX_DELAY_S) + 1))
        self.ceilings = records(
            2 * count, left=np.inf, gravity=0.0, interaction=0.0, viscous=0.0, speed=0.0, slid=0.0
        )
        self.signs = records(4 * count, misfit=0.0, refuted=False).reshape(count, 4)
        self.mismatch = signals.add("mismatch", units.RATIO, rig.joints)
        channels = [*(f"encoder.{name}" for name in rig.joints), *mechanism.force_sensors]
        ages = np.array([age_slots[name] for name in channels if name in age_slots])
        terms = ("gravity", "inertial", "friction")
        modelled = [signals.or_zeros(group, count) for group in terms]
        sensed = ("command", "interaction", "angle", "velocity", "acceleration", "envelope")
        self.step = Step(
            _review,
            signals.moment,
            rig.period_s,
            self._joints,
            self.state,
            self.commands,
            self.ceilings,
            self.signs,
            still_s,
            signals.row,
            ages,
            *modelled,
            *(signals[group] for group in sensed),
            self.mismatch,
        )

    def explain(self, found: int, motors: Motors) -> Suspicion | None:
        if motors is Motors.OFF:  # a brake may be on, and anyone may rewire the rig
            self._start_afresh()
            return None
        joint = found - 1
        return self._blame(joint)._replace(may_be_locked=self.state["travel"][joint] == 0)

    def _start_afresh(self) -> None:
        self.state[:] = 0
        self.commands[:] = self.mismatch[:] = 0.0
        self.ceilings["left"] = np.inf
        self.signs[:] = 0

    def _blame(self, j: int) -> Suspicion:
        joint, force, signs = self._names[j], self._forces[j], self.signs[j]
        channels = (f"command.{joint}", force, f"encoder.{joint}")
        unproven = [n for n in np.argsort(signs["misfit"][:NONE]) if not signs["refuted"][n]]
        is_still = self._still_s[j] >= STILL_S
        if unproven and signs["misfit"][unproven[0]] < BETTER * signs["misfit"][NONE]:
            # So little has been seen that other lies would look much the same.
            unless = f"{force} drifts" if self.mismatch[j] < 1 else ""
            unless = f"encoder.{joint} is frozen" if is_still else unless
            return wrong_sign(*(channels[n] for n in unproven), unless=unless)
        if is_still:
            return frozen(joint, f"though the motor and {force} say that the joint moves")
        detail = (
            f"{force} disagrees with the motor and the encoder of {joint!r}; check each "
            "one's sign, scale and zero, and [robot]"
        )
        # A damper is safe only on a motor that is known to push the right way.
        return Suspicion(Alarm("sensor_mismatch", detail), lets_go=COMMAND in unproven)


def most_friction(friction: Array, model_error: float) -> Array:
    return (1 + 1.5 * model_error) * friction


def most_inertia(max_torque: Array, top_speed: Array) -> Array:
    return max_torque * TIME_TO_TOP_SPEED_S / top_speed


@kernel
def _review(
    moment: Moment,
    period: float,
    joints: Records,
    states: Records,
    commands: Array,
    ceilings: Records,
    signs: Records,
    still_s: Array,
    row: Array,
    age_slots: Indices,
    gravity: Array,
    inertial: Array,
    friction: Array,
    command: Array,
    interaction: Array,
    angle: Array,
    velocity: Array,
    acceleration: Array,
    envelope: Array,
    mismatch: Array,
) -> int:
    """Returns the number, from 1, of a joint whose sensors disagree; or 1 on turning off."""
    if not moment.is_on:
        return int(states[0].ticks > 0)
    dt = (1 + moment.missed) * period
    weight = min(1.0, dt / SMOOTH_S)
    is_resting = all_below(envelope, RESTING_MVC)
    is_late = dt > MAX_DELAY_S / 2
    for slot in age_slots:
        is_late = is_late or row[slot] > MAX_DELAY_S
    shaking = 0.0
    for j in range(len(joints)):
        shaking += abs(acceleration[j])
    found = 0
    for j in range(len(joints)):
        joint, now = joints[j], states[j]
        dry = joint.dry_friction * math.tanh(velocity[j] / FRICTION_SPEED)
        now.command += weight * (command[j] - now.command)
        now.interaction += weight * (interaction[j] - now.interaction)
        now.gravity += weight * (gravity[j] - now.gravity)
        # An unknown inertia is taken to be half its bound, give or take all of that.
        guess = joint.unknown_inertia / 2 * acceleration[j]
        now.inertial += weight * (inertial[j] + guess - now.inertial)
        now.dry += weight * (dry - now.dry)
        now.viscous += weight * (friction[j] - dry - now.viscous)
        now.speed += weight * (velocity[j] - now.speed)
        # What the smoothing hides: sensors differ in their delay, and parts of the robot flex.
        hidden = joint.model_error * abs(interaction[j] - now.interaction)
        if joint.unknown_inertia:
            hidden += COUPLING * joint.unknown_inertia * (shaking - abs(acceleration[j]))
        else:
            hidden += joint.model_error * abs(inertial[j] - now.inertial)
        now.shaking += weight * (hidden - now.shaking)
        pressing = abs(command[j]) + abs(interaction[j]) + abs(gravity[j]) + abs(inertial[j])
        _follow_stops(joint, now, angle[j], velocity[j], acceleration[j], gravity[j], pressing, dt)
        now.settling = SETTLING_S if is_late else now.settling - period

        least, most = _motor_torque(now, commands[j], period)
        is_calm = now.settling <= 0 and (is_resting or still_s[j] >= STILL_S)
        mismatch[j] = _weigh_signs(joint, now, least, most, signs[j], is_calm, dt)
        for way, ceiling in ((1.0, ceilings[2 * j]), (-1.0, ceilings[2 * j + 1])):
            ceiling.slid += weight * (sliding(way * velocity[j]) - ceiling.slid)
        rising = creeps(joint, now, least, most, ceilings[2 * j], 1.0, is_calm, dt)
        falling = creeps(joint, now, least, most, ceilings[2 * j + 1], -1.0, is_calm, dt)
        if rising or falling or (now.settling <= 0 and mismatch[j] > 1):
            found = j + 1
    return found


@kernel
def _follow_stops(
    joint: Any,
    now: Any,
    angle: float,
    velocity: float,
    acceleration: float,
    gravity: float,
    pressing: float,
    dt: float,
) -> None:
    """The most that each end stop may be pushing, smoothed like the rest."""
    now.on_low_stop -= dt
    now.on_high_stop -= dt
    is_slow = abs(velocity) < SLOW_RAD_S
    if angle < joint.low_stop and (is_slow or velocity < 0 < acceleration):
        now.on_low_stop = BOUNCE_S
    if angle > joint.high_stop and (is_slow or velocity > 0 > acceleration):
        now.on_high_stop = BOUNCE_S
    if now.ticks == 0:
        now.start = angle
    now.travel = max(now.travel, abs(angle - now.start))
    # Until the robot first moves, a stand, a brake or someone's hand may be carrying it.
    carried = gravity if now.travel < MOVED_RAD else 0.0
    up = pressing if now.on_low_stop > 0 else max(carried, 0.0)
    down = pressing if now.on_high_stop > 0 else max(-carried, 0.0)
    weight = min(1.0, dt / SMOOTH_S)
    now.stop_up += weight * (up - now.stop_up)
    now.stop_down += weight * (down - now.stop_down)


@kernel
def _motor_torque(now: Any, commands: Array, period: float) -> tuple[float, float]:
    """The least and the most that it can be, as the delay is not known."""
    ticks, length = int(now.ticks), len(commands)
    now.ticks += 1
    commands[ticks % length] = now.command
    halfway, oldest = commands[(ticks + 1 + length // 2) % length], commands[(ticks + 1) % length]
    if ticks * period < WAKING_S:
        oldest = 0.0
    return min(now.command, halfway, oldest), max(now.command, halfway, oldest)


@kernel
def _weigh_signs(
    joint: Any, now: Any, least: float, most: float, signs: Records, calm: bool, dt: float
) -> float:
    """The mismatch as wired. It also keeps track of how well each reversed sign would fit."""
    room = joint.most_friction + (CALM_MARGIN if calm else MARGIN) * joint.max_torque + now.shaking
    room += joint.model_error * (abs(now.gravity) + abs(now.viscous))
    room += joint.inertia_error * abs(now.inertial)
    room += GAIN_ERROR * abs(now.interaction) + joint.drag * abs(now.speed)
    is_proven = signs[COMMAND].refuted and signs[FORCE].refuted
    # A reversed force loop presses the arm onto a stop ever harder, and nothing else shows it.
    stop = math.inf if is_proven else UNPROVEN_STOP * joint.max_torque + abs(now.inertial)
    up, down = min(now.stop_up, stop), min(now.stop_down, stop)

    def left_over(least: float, most: float, interaction: float, moving: float) -> float:
        needed = interaction + now.gravity + moving
        return max(0.0, least - down - needed, needed - most - up)

    def each_way(moving: float) -> tuple[float, float, float, float]:
        return (
            left_over(-most, -least, now.interaction, moving),
            left_over(least, most, -now.interaction, moving),
            left_over(least, most, now.interaction, -moving),
            left_over(least, most, now.interaction, moving),
        )

    # Dry friction is a good guess for comparing the signs, but no ground for a fault.
    likely = each_way(now.inertial + now.viscous + now.dry)
    certain = each_way(now.inertial + now.viscous)
    for n in range(4):
        signs[n].misfit += dt / MEMORY_S * (likely[n] ** 2 - signs[n].misfit)
        if certain[n] > room and certain[NONE] < room / 2:
            signs[n].refuted = True
    return certain[NONE] / room
