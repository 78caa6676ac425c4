"""Feeling for each joint's end stops, one joint at a time, and going back to rest."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from controllerd.commissioning.bench import SurpriseError
from controllerd.commissioning.nudge import Nudge, check_encoder
from controllerd.commissioning.servo import Servo
from controllerd.compiled import Array
from controllerd.safety.checks import FAR_MARGINS

FEELING_SPEED, RETURN_SPEED = np.radians([22.0, 40.0])
TRAVEL, PROGRESS, ARRIVED, CLEARANCE = np.radians([60.0, 1.5, 1.0, 4.0])
BLOCKED_S, PATIENCE_S = 0.05, 8.0
HEAVY_SHARE = 0.8
"""Of the largest torque. No joint is raised further than this carries it."""


@dataclass
class Room:
    """Where one joint has been, as its encoder reads. The keys are the ways, −1 and 1."""

    reached: dict[float, float]
    stops: dict[float, float] = field(default_factory=dict)
    lacks_stops: bool = False
    """Whether it went well past its range and met none."""

    @property
    def travel(self) -> float:
        return self.reached[1.0] - self.reached[-1.0]


def extent(rooms: Sequence[Room]) -> Array:
    """The lowest readings that the joints reached, and the highest."""
    return np.array([[room.reached[way] for room in rooms] for way in (-1.0, 1.0)])


def explore(servo: Servo, joint: int, nudge: Nudge, posed: tuple[float, float] | None) -> Room:
    """Go far enough each way to meet the nearer end stop, and no further than the range.

    `posed` has the encoder's sign and zero, if an operator has shown them.
    """
    name, rest = servo.bench.rig.joints[joint], servo.rest[joint]
    margin = math.radians(servo.bench.profile.joints[name].margin_deg)
    low, high = servo.bench.rig.ranges_rad[joint]
    if posed:
        sign, zero = posed
        as_read = {sign: high - (sign * rest - zero), -sign: sign * rest - zero - low}
    elif servo.bench.encoders[joint] in servo.bench.devices.incremental:
        as_read = {}
    else:
        as_read = _room_as_read(rest, low, high, margin)
    allowed = as_read or dict.fromkeys((-1.0, 1.0), (high - low) / 2 + margin)
    # Past the nearer end's mirror image, where a reversed joint has its stop.
    wanted = max(TRAVEL, min(allowed.values()) + 4 * margin)
    room = Room({-1.0: rest, 1.0: rest})

    def feel(way: float, distance: float) -> None:
        if way not in room.stops and distance > way * (room.reached[way] - rest) + ARRIVED:
            is_blocked = _feel(servo, joint, way, rest + way * distance, nudge.torque)
            room.reached[way] = servo.bench.angle[joint]
            if is_blocked:
                room.stops[way] = room.reached[way]

    # The free way first: there is no run-up to a stop on which the joint rests.
    for way in (nudge.free_way, -nudge.free_way):
        feel(way, min(wanted, allowed[way]))
    if not (room.stops or posed) and (nudge.polarity < 0 or not as_read):
        for way in sorted(allowed, key=allowed.__getitem__):
            if not room.stops:
                feel(way, min(allowed.values()) + FAR_MARGINS * margin)
        room.lacks_stops = not room.stops
    if len(room.stops) == 1 and room.travel < 0.75 * TRAVEL:
        # From a stop, the range is known whatever the encoder reads.
        ((way, stop),) = room.stops.items()
        feel(-way, min(TRAVEL, high - low - 2 * margin) - way * (stop - rest))

    if room.travel < min(3 * CLEARANCE, (high - low) / 2):
        raise SurpriseError(
            f"{name} moves by only {math.degrees(room.travel):.0f}°; see that nothing blocks it, "
            f"and that actuators.{name}.continuous_torque_nm can lift it"
        )
    go_to_rest(servo)
    return room


def go_to_rest(servo: Servo) -> None:
    bench = servo.bench
    distance = np.abs(bench.angle - servo.rest).max()
    for _ in bench.during(PATIENCE_S + 2 * distance / RETURN_SPEED / servo.pace):
        servo.step(servo.towards(servo.rest, RETURN_SPEED))
        away = np.abs(bench.angle - servo.rest)
        if away.max() < 2 * ARRIVED:
            return
    raise SurpriseError(stalled(servo, int(away.argmax())))


def _room_as_read(rest: float, low: float, high: float, margin: float) -> dict[float, float]:
    """How far it is to each end of the range, if the reading or its negative lies in that."""
    middle, half = (low + high) / 2, (high - low) / 2
    for sign in (1.0, -1.0):
        off_middle = math.remainder(sign * rest - middle, math.tau)
        if abs(off_middle) < half + margin:
            return {sign: half - off_middle, -sign: half + off_middle}
    return {}


def _feel(servo: Servo, joint: int, way: float, goal: float, nudge_nm: float) -> bool:
    """Move one joint toward `goal`. Returns whether an end stop blocked it."""
    bench, most = servo.bench, servo.most[joint]
    pose, start = servo.rest.copy(), bench.angle[joint]
    pose[joint] = goal + way * ARRIVED  # or it would only creep up to the goal
    was_under_way = way * bench.velocity[joint] > servo.pace * FEELING_SPEED / 5
    reading = bench.signals[bench.encoders[joint]]
    last_reading, changed_at = reading[0], bench.now
    # Where it last made progress, and on what torque.
    mark, mark_nm, slow_since = start, servo.holding[joint], bench.now
    for _ in bench.during(PATIENCE_S + 3 * abs(goal - start) / FEELING_SPEED / servo.pace):
        angle = bench.angle[joint]
        is_returning = way * (servo.rest[joint] - angle) > 2 * CLEARANCE
        servo.step(servo.towards(pose, RETURN_SPEED if is_returning else FEELING_SPEED))
        if way * (goal - angle) < ARRIVED:
            return False
        if way * (angle - mark) > PROGRESS:
            mark, mark_nm = angle, servo.holding[joint]
            if is_heavy(servo) and way * (angle - servo.rest[joint]) > 0:
                return False
        if way * bench.velocity[joint] > servo.pace * FEELING_SPEED / 5:
            slow_since = bench.now
        if reading[0] != last_reading:
            last_reading, changed_at = reading[0], bench.now

        # Setting off must overcome friction, which the nudge has shown only roughly.
        is_under_way = was_under_way or way * (mark - start) > 2 * PROGRESS
        enough = max(nudge_nm, 0.02 * most) if is_under_way else max(3 * nudge_nm, 0.2 * most)
        push = way * servo.torque[joint]
        if bench.now - slow_since > BLOCKED_S and push > min(way * mark_nm + enough, 0.99 * most):
            servo.halt(joint, mark_nm)
            if changed_at <= slow_since:  # most stops give a little
                check_encoder(servo, joint, -way * nudge_nm)
            return bool(push - way * mark_nm > enough / 2)  # if not, it is only too heavy
    raise SurpriseError(stalled(servo, joint))


def is_heavy(servo: Servo) -> bool:
    return bool((np.abs(servo.holding) > HEAVY_SHARE * servo.most).any())


def stalled(servo: Servo, joint: int) -> str:
    return (
        f"{servo.bench.rig.joints[joint]} has stalled; see that nobody is in the rig and nothing "
        f"is in its way, and check {servo.bench.encoders[joint]}"
    )
