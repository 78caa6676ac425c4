"""All that is done with the devices open, in order. Nothing here is fitted or decided."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from controllerd.commissioning import moves
from controllerd.commissioning.bench import Bench, Log, SurpriseError
from controllerd.commissioning.by_hand import Shown, force_channels, show_by_hand
from controllerd.commissioning.nudge import Nudge, nudge
from controllerd.commissioning.operator import Operator
from controllerd.commissioning.servo import Servo
from controllerd.commissioning.sweep import sweep
from controllerd.hal import units
from controllerd.mechanics.chain import Chain
from controllerd.safety.checks import Check

UNEXPECTED = {units.NEWTON: 8.0, units.NEWTON_METRE: 2.0}
"""More than an empty cuff's own weight, and less than a forearm's."""
UNEXPECTED_S = 0.05


@dataclass(frozen=True)
class Measured:
    rest: Log
    shown: Shown
    nudges: list[Nudge]
    rooms: list[moves.Room]
    sweep: Log


def measure_by_hand(bench: Bench, chain: Chain | None, operator: Operator) -> tuple[Log, Shown]:
    """The readings at rest, and what the operator shows. The outputs stay off."""
    operator.clear_rig(bench)
    rest = bench.at_rest()
    for channel in bench.sensors:
        values, unit = rest[channel.name], channel.unit
        if unit == units.RADIAN:
            values, unit = np.degrees(values), "deg"
        operator.tell(f"  {channel.name:24}{values.mean():9.2f} ± {values.std():.2f} {unit}")
    operator.tell("2. Signs and zeros")
    shown = show_by_hand(bench, chain, operator)
    return bench.at_rest() if shown.posed else rest, shown


def measure_in_motion(
    bench: Bench, chain: Chain, operator: Operator, rest: Log, shown: Shown
) -> Measured:
    bench.watch(list(_nobody_in_it(bench, chain, rest)))

    servo, is_blind = Servo(bench), True
    try:
        nudges = []
        for joint in range(len(chain.joints)):
            nudges.append(found := nudge(servo, joint, chain))
            servo.engage(joint, found.polarity, found.inertia, found.delay_s)
        rooms = [
            moves.explore(servo, joint, found, shown.posed.get(chain.joints[joint]))
            for joint, found in enumerate(nudges)
        ]
        swept = sweep(servo, rooms, nudges)
        is_blind = False
    except SurpriseError as surprise:
        is_blind = surprise.blinds
        raise
    finally:
        servo.let_go(is_blind)
    bench.cycle()  # a stop that came while the links were lowered still counts

    # Only now, as a device may time out while a terminal holds up a line.
    for name, found, room in zip(chain.joints, nudges, rooms, strict=True):
        agreement = "agree" if found.polarity > 0 else "disagree"
        travel = math.degrees(room.travel)
        stops = ("no end stop", "one end stop", "both end stops")[len(room.stops)]
        operator.tell(f"  {name}: motor and encoder {agreement}; moved {travel:.0f}°, met {stops}")
    return Measured(rest, shown, nudges, rooms, swept)


def _nobody_in_it(bench: Bench, chain: Chain, rest: Log) -> Iterator[Check]:
    advice = "; someone or something is in the rig, so empty it"
    check = Check("unexpected_force", "", ticks=bench.rig.ticks(UNEXPECTED_S), advice=advice)
    for channel in bench.sensors:
        if channel.name in force_channels(bench, chain):
            values = rest[channel.name]
            band = UNEXPECTED.get(channel.unit, math.inf) + 3 * values.std()
            low, high = values.mean() - band, values.mean() + band
            yield replace(check, signal=channel.name, low=low, high=high)
