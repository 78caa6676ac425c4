"""Checks a cable's load cell against the spool's travel and the elbow's angle.

Cable that the spool has wound in, and that the elbow has not made room for, stretches the suit.
The suit's stiffness is not known, but more stretch must show as more tension.
"""

import math
from typing import Any

import numpy as np

from controllerd.compiled import Array, Records, kernel, records
from controllerd.hal import Rig
from controllerd.hal.moment import Moment
from controllerd.hal.signals import Signals
from controllerd.mechanics.cable import CableSuit, travel
from controllerd.safety.state_machine import Alarm, Motors
from controllerd.safety.watches.base import (
    MAX_DELAY_S,
    Suspicion,
    Watch,
    all_below,
    frozen,
    wrong_sign,
)
from controllerd.safety.watches.encoders import STILL_S
from controllerd.steps import Step

# In half-widths of the forearm.
SLACK, GIVE, SLIP, SLIP_PER_S, SOFTEST = 1.0, 0.25, 0.5, 0.005, 5.0
"""The most slack at the start; stretch that must show; how far the suit may shift, and how fast;
and the stretch of the softest suit at the tension limit."""
NOTICEABLE, LIGHT = 0.01, 0.04
"""Shares of the tension limit."""
GEOMETRY_ERROR = 0.08
HURRY = 3.0
"""The safe state pays out this much faster if the tension is higher than it reads."""
PROOF_S, SMOOTH_S = 0.5, 0.005
LIMP_MVC, LIMP_S, CARRIED = 0.01, 0.5, 0.6
CREEP_RAD, CREEP_RAD_S = math.radians(10), math.radians(25)
"""A limp arm that rises this far, and never faster than this, is being pulled."""
LEAD = 0.05
"""So is a faster one, if the spool runs ahead of it by this, in half-widths, with no tension."""

FINE, NEVER_TAUT, STUCK, APART, CELL_REVERSED, SPOOL_REVERSED = range(6)


class CableStretch(Watch):
    replay_state = ("cable",)

    def __init__(
        self, suit: CableSuit, max_tension: float, still_s: Array, rig: Rig, signals: Signals
    ) -> None:
        self._joint, self._spool = rig.joints[0], f"command.{rig.actuators[0]}"
        self._still_s = still_s
        half_width, anchor, radius = suit.sizes
        self.cable = records(
            1,
            half_width=half_width,
            anchor=anchor,
            radius=radius,
            max_tension=max_tension,
            straight=-travel(half_width, anchor, rig.ranges_rad[0][0]),
            wound=0.0,
            tension=np.nan,
            agreed_s=0.0,
            **dict.fromkeys(("first_wound", "first_stretch", "first_tension"), 0.0),
            **dict.fromkeys(("last_stretch", "last_room", "last_tension", "give"), 0.0),
            taut_stretch=np.nan,
            taut_room=0.0,
            known_slack=-np.inf,
            stretch=0.0,
            overdue_s=0.0,
            hurries=False,
        )
        sensed = (signals[name] for name in ("command", "angle", "tension.cable"))
        self._moment = signals.moment
        self.step = Step(_review, signals.moment, rig.period_s, self.cable, *sensed)

    def restraints(self, wish: Array) -> list[Step]:
        return [Step(_restrain, self._moment, self.cable, wish)]

    def explain(self, found: int, motors: Motors) -> Suspicion | None:
        if found == CELL_REVERSED:
            return wrong_sign("tension.cable", lets_go=False)  # the spool can still pay out
        if found == SPOOL_REVERSED:
            return wrong_sign(self._spool)
        if found == NEVER_TAUT:
            slack_mm = 1000 * SLACK * self.cable["half_width"][0]
            detail = (
                f"tension.cable did not rise as {slack_mm:.0f} mm were wound in; check the load "
                f"cell and the sign of {self._spool}, or start with less slack and the arm hanging"
            )
            return Suspicion(Alarm("no_tension", detail))
        if found == APART and self._still_s[0] >= STILL_S:
            return frozen(self._joint, "though the cable says that the joint moves")
        detail = (
            f"tension.cable disagrees with the spool's travel and encoder.{self._joint}; check "
            "each one's sign, scale and zero, and that the suit has not slipped"
        )
        return Suspicion(Alarm("sensor_mismatch", detail))


class LimpArm(Watch):
    """A load cell that dies or drifts down lifts a limp arm long before the stretch shows it.

    Only a model's levels can tell a limp arm from one that is lifted gently, so it needs one.
    """

    replay_state = ("arm",)

    def __init__(self, cable: Records, rig: Rig, signals: Signals) -> None:
        start = dict.fromkeys(("stretch", "room", "tension"), 0.0)
        self.arm = records(1, limp_s=0.0, lowest=np.inf, speed=0.0, was_fast=False, **start)
        sensed = ("angle", "velocity", "interaction", "arm_gravity", "envelope", "emg_ok")
        views = (signals[name] for name in sensed)
        self.step = Step(_creeps, signals.moment, rig.period_s, self.arm, cable, *views)

    def explain(self, found: int, motors: Motors) -> Suspicion | None:
        detail = (
            "the arm rises though neither its muscles nor tension.cable lift it; check its zero"
        )
        return Suspicion(Alarm("sensor_mismatch", detail))


@kernel
def _creeps(
    moment: Moment,
    period: float,
    arms: Records,
    cables: Records,
    angle: Array,
    velocity: Array,
    interaction: Array,
    weight: Array,
    envelope: Array,
    emg_ok: Array,
) -> int:
    arm, cable = arms[0], cables[0]
    is_judged = moment.is_powered and moment.has_model
    arm.speed += period / 0.1 * (velocity[0] - arm.speed)
    if not np.isfinite(arm.speed):
        arm.speed = 0.0
    is_limp = is_judged and emg_ok[0] > 0 and all_below(envelope, LIMP_MVC)
    arm.limp_s = arm.limp_s + period if is_limp else 0.0
    is_explained = arm.limp_s <= LIMP_S or interaction[0] >= CARRIED * weight[0]
    room = cable.wound - cable.stretch
    if is_explained or angle[0] < arm.lowest or (arm.was_fast and arm.speed <= 0):
        arm.lowest = angle[0]
        arm.stretch, arm.room, arm.tension = cable.stretch, room, cable.tension
        arm.was_fast = False
    arm.was_fast = arm.was_fast or arm.speed > CREEP_RAD_S  # as when a therapist lifts it
    lead = cable.stretch - arm.stretch - GEOMETRY_ERROR * abs(room - arm.room)
    is_felt = cable.tension - arm.tension > NOTICEABLE * cable.max_tension
    is_hoisted = lead > LEAD * cable.half_width and not is_felt
    return int(angle[0] - arm.lowest > CREEP_RAD and (is_hoisted or not arm.was_fast))


@kernel
def _restrain(moment: Moment, cables: Records, wish: Array) -> None:
    if moment.is_lowering:
        wish[0] = _release(cables[0], wish[0])
    elif cables[0].overdue_s > 0 and wish[0] > 0:  # wind no further until the load cell answers
        wish[0] = 0.0


@kernel
def _release(cable: Any, speed: float) -> float:
    """Pay out no more than the arm can use: the next start must take it in."""
    give = GIVE * cable.half_width
    if np.isnan(cable.taut_stretch):  # it has never been seen taut, so undo the winding
        enough, relaxed = cable.first_wound, cable.last_stretch
    else:
        enough = cable.taut_stretch + cable.straight - give
        relaxed = cable.taut_stretch
    is_slack = cable.tension < NOTICEABLE * cable.max_tension
    if is_slack and cable.stretch > relaxed + give:
        cable.hurries = True
    if cable.wound <= enough and (is_slack or cable.hurries):
        return 0.0
    return HURRY * speed if cable.hurries else speed


@kernel
def _review(
    moment: Moment, period: float, cables: Records, command: Array, angle: Array, tension: Array
) -> int:
    cable, dt = cables[0], (1 + moment.missed) * period
    speed = cable.radius * command[0]
    cable.wound += speed * dt
    if not np.isfinite(cable.tension):
        cable.tension = tension[0]
    drop = cable.tension - tension[0]
    cable.tension -= min(1.0, dt / SMOOTH_S) * drop
    room = -travel(cable.half_width, cable.anchor, angle[0])
    stretch = cable.wound - room
    if not np.isfinite(cable.stretch):
        cable.stretch = stretch
    slackening = cable.stretch - stretch
    cable.stretch += min(1.0, dt / SMOOTH_S) * (stretch - cable.stretch)
    if not moment.is_on:
        _rest(cable, stretch, room, angle[0] != 0)  # it is 0 until the first sample
        return FINE
    if drop > 4 * LIGHT * cable.max_tension and slackening < GIVE * cable.half_width / 20:
        found = STUCK  # tension cannot vanish while the stretch stays
    else:
        found = _prove_signs(cable, stretch, dt)
    if found == FINE:
        found = _check_response(cable, stretch, room, dt)
    if found == FINE:
        found = _check_length(cable, stretch, room, MAX_DELAY_S * abs(speed), dt)
    if found in (STUCK, APART):
        cable.hurries = True
    return found


@kernel
def _rest(cable: Any, stretch: float, room: float, has_angle: bool) -> None:
    """With the motor off, the suit may be taken off, and put on otherwise."""
    cable.agreed_s = cable.overdue_s = 0.0
    cable.hurries = False
    cable.first_wound, cable.first_stretch = cable.wound, stretch
    cable.first_tension = cable.last_tension = cable.tension
    # Slack that is known does not count against SLACK: what the safe state paid out, or before
    # the first start, what the arm has shown by reaching lower.
    if np.isfinite(cable.taut_stretch):
        cable.known_slack = cable.taut_stretch - GIVE * cable.half_width
        cable.taut_stretch = np.nan
    elif cable.wound == 0 and has_angle and cable.tension < NOTICEABLE * cable.max_tension:
        cable.known_slack = max(cable.known_slack, stretch)
    cable.last_stretch = max(stretch, cable.known_slack)
    cable.last_room = room
    cable.give = SLACK


@kernel
def _prove_signs(cable: Any, stretch: float, dt: float) -> int:
    """Until tension and stretch have risen together for a while, a sign may be reversed."""
    if cable.agreed_s > PROOF_S:
        return FINE
    if cable.tension < min(cable.first_tension, 0.0) - LIGHT * cable.max_tension:
        return CELL_REVERSED
    rise = (cable.tension - cable.first_tension) / cable.max_tension
    if rise < NOTICEABLE / 2:
        cable.first_stretch = stretch
    tightened = (stretch - cable.first_stretch) / cable.half_width
    if rise > 4 * LIGHT and tightened < -GIVE / 2:
        return SPOOL_REVERSED
    if rise > NOTICEABLE and tightened > 0:
        cable.agreed_s += dt
    return FINE


@kernel
def _check_response(cable: Any, stretch: float, room: float, dt: float) -> int:
    """A load cell that is dead or stuck does not change as the stretch grows."""
    if abs(cable.tension - cable.last_tension) > NOTICEABLE * cable.max_tension:
        cable.last_stretch, cable.last_room, cable.last_tension = stretch, room, cable.tension
        cable.give = GIVE
    allowed = cable.give * cable.half_width + GEOMETRY_ERROR * abs(room - cable.last_room)
    cable.overdue_s = cable.overdue_s + dt if stretch - cable.last_stretch > allowed else 0.0
    if cable.overdue_s < 1.5 * MAX_DELAY_S:
        return FINE
    return NEVER_TAUT if cable.give == SLACK else STUCK


@kernel
def _check_length(cable: Any, stretch: float, room: float, on_its_way: float, dt: float) -> int:
    """The cable must go taut where it did before. A drifting sensor moves that place."""
    pull = cable.tension / cable.max_tension
    if NOTICEABLE < pull < LIGHT:
        if np.isnan(cable.taut_stretch):
            cable.taut_stretch, cable.taut_room = stretch, room
        cable.taut_stretch += (
            np.sign(stretch - cable.taut_stretch) * SLIP_PER_S * cable.half_width * dt
        )
    allowed = SLIP * cable.half_width + GEOMETRY_ERROR * abs(room - cable.taut_room) + on_its_way
    beyond = stretch - cable.taut_stretch
    too_long = beyond > allowed + max(pull, 0.0) * SOFTEST * cable.half_width
    too_short = beyond < -allowed and pull > NOTICEABLE
    return APART if too_long or too_short else FINE
