"""Notices an encoder that goes on sending the same reading."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from controllerd.compiled import Array, Indices, Records, kernel, records
from controllerd.hal import Rig
from controllerd.hal.moment import Moment
from controllerd.hal.signals import Signals
from controllerd.safety.limits import JointLimits
from controllerd.safety.state_machine import Motors
from controllerd.safety.watches.base import Suspicion, Watch, frozen
from controllerd.steps import Step

STILL_S = 0.05
"""An encoder that has not changed by one count for this long is still."""
MOVING_SHARE, MOVING_S, MOVING_COUNTS = 0.06, 0.015, 4
"""No joint stops dead from this share of its speed limit, averaged over this long."""
STOP_MARGINS = 2
"""The robot's own end stops may lie this many `margin_deg` inside the range."""

FINE, STOPPED_DEAD, UNDER_STRAIN = range(3)
EVIDENCE = {
    STOPPED_DEAD: "and it stopped more suddenly than the joint can",
    UNDER_STRAIN: "though the load on the joint does",
}


class FrozenEncoder(Watch):
    """`load` is a torque on each joint, and a change in it of `max_change` must move the joint.

    Rigs with a model and a force sensor leave it infinite: their own watch does better. Near an
    end stop, only a motor's pull away from it counts.
    """

    replay_state = ("joints", "still_s")

    def __init__(
        self,
        joints: Mapping[str, JointLimits],
        age_slots: Mapping[str, int],
        rig: Rig,
        signals: Signals,
        load: Array,
        max_change: float | Array,
        is_motor: bool = False,
    ) -> None:
        self._names = rig.joints
        self.joints = records(
            len(joints),
            **stop_zones(joints),
            moving=[MOVING_SHARE * math.radians(j.max_speed_deg_s) for j in joints.values()],
            max_change=max_change,
            is_motor=is_motor,
            age_slot=[age_slots[f"encoder.{name}"] for name in rig.joints],
            age=0.0,
            reading=np.nan,
            count=np.inf,
            average=0.0,
            was_moving=False,
            has_moved=False,
            least_load=0.0,
            most_load=0.0,
            evidence=FINE,
        )
        self.still_s = np.zeros(len(joints))
        """How long each encoder has been still."""
        slots = np.array([signals.slots(f"encoder.{name}")[0] for name in rig.joints])
        sensed = (signals.row, slots, load)
        self.step = Step(_review, signals.moment, rig.period_s, self.joints, *sensed, self.still_s)

    def explain(self, found: int, motors: Motors) -> Suspicion | None:
        joint = self.joints[found - 1]
        suspicion = frozen(self._names[found - 1], EVIDENCE[int(joint["evidence"])])
        return suspicion._replace(may_be_locked=not joint["has_moved"])


def stop_zones(joints: Mapping[str, JointLimits]) -> dict[str, Any]:
    """Below `low_stop` and above `high_stop`, a joint may be resting on an end stop."""
    limits = joints.values()
    return {
        "low_stop": np.radians([j.min_angle_deg + STOP_MARGINS * j.margin_deg for j in limits]),
        "high_stop": np.radians([j.max_angle_deg - STOP_MARGINS * j.margin_deg for j in limits]),
    }


@kernel
def _review(
    moment: Moment,
    period: float,
    joints: Records,
    row: Array,
    slots: Indices,
    load: Array,
    still_s: Array,
) -> int:
    """Returns the number, from 1, of a joint whose encoder is frozen."""
    dt, is_on = (1 + moment.missed) * period, moment.is_on
    found = 0
    for j in range(len(joints)):
        joint, reading = joints[j], row[slots[j]]
        if not math.isfinite(reading + joint.reading + joint.average):
            joint.reading = joint.average = reading
        step = abs(reading - joint.reading)
        joint.reading = reading
        joint.average += min(1.0, dt / MOVING_S) * (reading - joint.average)
        if not is_on:  # a first reading, or a new zero, is no movement
            joint.average = reading
        if step > 0:
            joint.count = min(joint.count, step)
            # The average trails a steady movement by its speed times MOVING_S.
            lead = abs(reading - joint.average)
            joint.was_moving = lead > max(joint.moving * MOVING_S, MOVING_COUNTS * joint.count)
            joint.has_moved = True
        # By the samples' own clock, or the pause between two bursts would count.
        age = row[int(joint.age_slot)]
        still_s[j] = 0.0 if step > 0 else max(0.0, still_s[j] + dt - (age - joint.age))
        joint.age = age if math.isfinite(age) else 0.0
        is_free = is_on and joint.low_stop < reading < joint.high_stop
        if not is_free:
            joint.was_moving = joint.has_moved = False
        pull = load[j]
        is_near_stop = is_on and not is_free
        if is_near_stop:
            pull = max(pull, 0.0) if reading <= joint.low_stop else min(pull, 0.0)
        if step > 0 or not (is_free or (is_near_stop and joint.is_motor)):
            joint.least_load = joint.most_load = pull
        joint.least_load = min(joint.least_load, pull)
        joint.most_load = max(joint.most_load, pull)
        if still_s[j] >= STILL_S and joint.was_moving:
            joint.evidence = STOPPED_DEAD
            found = j + 1
        elif still_s[j] >= STILL_S and joint.most_load - joint.least_load > joint.max_change:
            joint.evidence = UNDER_STRAIN
            found = j + 1
    return found
