"""Two ways to see that a motor drives the joint on, when it was told to hold it back."""

from collections.abc import Mapping

import numpy as np

from controllerd.compiled import Array, Records, kernel, records
from controllerd.hal import Rig
from controllerd.hal.moment import Moment
from controllerd.hal.signals import Signals
from controllerd.safety.limiter import robot_gravity
from controllerd.safety.limits import JointLimits
from controllerd.safety.state_machine import Alarm, Motors
from controllerd.safety.watches.base import GAIN_ERROR, Suspicion, Watch, wrong_sign
from controllerd.safety.watches.torque_balance import MARGIN, SMOOTH_S, most_inertia
from controllerd.steps import Step

FALLING_RAD_S2, RISING_RAD_S2 = 40.0, 5.0
"""No limb falls faster than the first, and none rises by itself."""
RUNAWAY_S = 0.008
BRAKING_SHARE, BRAKING_HARD, FAST_SHARE = 0.1, 2.5, 0.25
"""Of the largest torque, times that, and of the speed limit."""
BUDGET_RAD = 0.005
"""The energy that may go unexplained is this angle times the motors' largest torques."""


class Runaway(Watch):
    """A joint that gains speed faster than it could fall, against its motor.

    The safe state then lets go: either it is pushing, or the wearer has no need of it. It is also
    a fault under a mode, until the joint's sign is `proven` by another watch or, with none, by the
    joint obeying its motor.
    """

    replay_state = ("joints", "proven")

    def __init__(
        self,
        joints: Mapping[str, JointLimits],
        max_torque: Array,
        proven: Array | None,
        rig: Rig,
        signals: Signals,
    ) -> None:
        self._names = rig.joints
        self.joints = records(
            len(joints),
            braking=BRAKING_SHARE * max_torque,
            fast=[FAST_SHARE * np.radians(joint.max_speed_deg_s) for joint in joints.values()],
            running_s=0.0,
            obeying_proves=proven is None,
        )
        self.proven = np.zeros(len(joints)) if proven is None else proven
        sensed = (signals[group] for group in ("command", "velocity", "acceleration"))
        gravity = robot_gravity(rig, signals)
        own = (rig.period_s, self.joints, self.proven)
        self.step = Step(_run_away, signals.moment, *own, gravity, *sensed)

    def explain(self, found: int, motors: Motors) -> Suspicion | None:
        joint = self._names[found - 1]
        channels = (f"command.{joint}", f"encoder.{joint}")
        return wrong_sign(*channels, unless="a delay makes the law unstable")


class Passivity(Watch):
    """A robot cannot give out more energy than its motors and the wearer have put in.

    That holds whatever its inertia and friction, so it serves a profile that has neither.
    """

    replay_state = ("joints", "stored", "proven")

    def __init__(
        self, joints: Mapping[str, JointLimits], max_torque: Array, rig: Rig, signals: Signals
    ) -> None:
        self._names = rig.joints
        top_speed = np.radians([joint.max_speed_deg_s for joint in joints.values()])
        self.joints = records(
            len(joints),
            margin=MARGIN * max_torque,
            inertia=most_inertia(max_torque, top_speed),
            torque=0.0,
            speed=0.0,
        )
        budget = BUDGET_RAD * max_torque.sum()
        self.stored = np.array([np.inf, 0.0])
        self.proven = np.zeros(len(joints))
        """1 once the robot has taken energy in, which it would not with a sign reversed."""
        sensed = (signals[group] for group in ("command", "interaction", "velocity"))
        gravity = robot_gravity(rig, signals)
        own = (rig.period_s, budget, self.joints, self.stored, self.proven)
        self.step = Step(_store, signals.moment, *own, gravity, *sensed)

    def explain(self, found: int, motors: Motors) -> Suspicion | None:
        if not self.proven.all():
            channels = (f"{kind}.{j}" for kind in ("command", "encoder") for j in self._names)
            return wrong_sign(
                *channels, "the force sensor", unless="a delay makes the law unstable"
            )
        detail = "the robot moves against its motors and its force sensor; check their signs"
        return Suspicion(Alarm("sensor_mismatch", detail), lets_go=True)


@kernel
def _run_away(
    moment: Moment,
    period: float,
    joints: Records,
    proven: Array,
    gravity: Array,
    command: Array,
    velocity: Array,
    acceleration: Array,
) -> int:
    """Returns the number, from 1, of a joint that runs away."""
    in_safe_state = moment.in_safe_state
    all_proven = True
    for j in range(len(joints)):
        all_proven = all_proven and proven[j] > 0
    if not moment.is_on or (all_proven and not in_safe_state):
        return 0
    found = 0
    for j in range(len(joints)):
        joint = joints[j]
        way = 1.0 if velocity[j] > 0 else -1.0
        braking = way * (gravity[j] - command[j]) / joint.braking
        gaining = way * acceleration[j]
        obeys = braking < -1 and gaining > 0 and abs(velocity[j]) > joint.fast / 4
        if obeys and joint.obeying_proves:
            proven[j] = 1.0
        # Where nothing can fall, the first sign of a runaway comes sooner.
        is_level = gravity[j] == 0 and not (in_safe_state or joint.obeying_proves)
        races = gaining > FALLING_RAD_S2 / (2 if is_level else 1) and braking > 1
        rises = way * gravity[j] > 0 and gaining > RISING_RAD_S2 and braking > BRAKING_HARD
        if abs(velocity[j]) > joint.fast and (races or (rises and in_safe_state)):
            joint.running_s += period
        else:
            joint.running_s = 0.0
        if joint.running_s > RUNAWAY_S and (in_safe_state or not proven[j]):
            found = j + 1
    return found


@kernel
def _store(
    moment: Moment,
    period: float,
    budget: float,
    joints: Records,
    stored: Array,
    proven: Array,
    gravity: Array,
    command: Array,
    interaction: Array,
    velocity: Array,
) -> int:
    """`stored` is the most kinetic energy that the robot can have, then all that went into it.

    Returns 1 if it has given out more than that.
    """
    if not moment.is_on:
        stored[0], stored[1] = np.inf, 0.0
        for joint in joints:
            joint.torque = joint.speed = 0.0
        return 0
    dt, fastest = (1 + moment.missed) * period, 0.0
    for j in range(len(joints)):
        # Smoothed, or a delay would make a quick oscillation look like a reversed sign.
        joint, weight = joints[j], min(1.0, dt / SMOOTH_S)
        joint.torque += weight * (command[j] - interaction[j] - gravity[j] - joint.torque)
        joint.speed += weight * (velocity[j] - joint.speed)
        doubt = joint.margin + GAIN_ERROR * (abs(interaction[j]) + abs(gravity[j]))
        stored[0] += dt * (joint.torque * joint.speed + doubt * abs(joint.speed))
        stored[1] += dt * joint.torque * joint.speed
        fastest += joint.inertia * max(velocity[j] ** 2, joint.speed**2)
    stored[0] = min(stored[0], fastest)
    if stored[1] - fastest > budget:  # friction has taken at least this
        for j in range(len(proven)):
            proven[j] = 1.0
    return int(stored[0] < -budget)
