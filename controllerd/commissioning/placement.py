"""Which way each encoder counts, and where its zero is.

A nudge shows only whether a motor and its encoder agree. The mirror image of a joint, with both
reversed, answers a nudge alike. So each set of signs is tried, and costed by how badly it explains
the sweep, the end stops, and the zero that the encoder already has.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from controllerd.commissioning import identify
from controllerd.commissioning.identify import ALONG, DYNAMICS, ZERO, Fit, Sweep
from controllerd.commissioning.moves import Room
from controllerd.compiled import Array
from controllerd.mechanics.chain import Chain

DECISIVE, NEW_ZERO, WORST = 2.0, 2.5, 9.0
"""Costs: the lead that settles a sign, that of needing a new zero, and the most for one end."""
SAME_ZERO, POSED_ZERO, OFF_CENTRE = np.radians([2.0, 3.0, 15.0])
"""How closely gravity and a hand show a zero, and how far a lopsided link may mislead gravity."""
SHOWS_ZERO = 0.02
"""Gravity shows a zero if a radian's error in it would change the torque by this share."""


@dataclass(frozen=True)
class Evidence:
    """About one joint. Its readings are as the profile has them so far."""

    low: float
    high: float
    margin: float
    room: Room
    polarity: float
    first_reading: float
    keeps_zero: bool
    """False for an incremental encoder, whose reading says nothing until it is homed."""
    posed: tuple[float, float] | None
    """The sign and the zero that an operator showed by hand."""

    def range_cost(self, sign: float, zero: float) -> float:
        """For end stops that are not at the range's ends, and for travel past those ends."""
        cost = 0.0
        for way, reading in self.room.reached.items():
            past = self._past_end(way, sign * reading - zero, sign)
            if way in self.room.stops:
                past = abs(past)
            elif self.room.lacks_stops:
                continue
            cost += min(WORST, max(0.0, past / self.margin - 1) ** 2)
        return cost

    def zero_by_stops(self, sign: float) -> float | None:
        stops = self.room.stops.items()
        zeros = [sign * way * self._past_end(way, sign * reading, sign) for way, reading in stops]
        return float(np.mean(zeros)) if zeros else None

    def likely_zeros(self, sign: float, near: float) -> list[float]:
        """The one that it has, and if it is reversed, that which leaves its first reading true."""
        zeros = [0.0, -2 * self.first_reading][: 1 + (sign < 0)] if self.keeps_zero else []
        zeros = [near + math.remainder(zero - near, math.tau) for zero in zeros]
        return sorted(zeros, key=lambda zero: abs(zero - near))

    def first_guess(self, sign: float) -> float:
        if self.posed:
            return self.posed[1]
        by_stops = self.zero_by_stops(sign)
        if by_stops is not None:
            return by_stops
        centred = sign * sum(self.room.reached.values()) / 2 - (self.low + self.high) / 2
        fitting = [z for z in self.likely_zeros(sign, centred) if not self.range_cost(sign, z)]
        return fitting[0] if fitting else centred

    def _past_end(self, way: float, angle: float, sign: float) -> float:
        return angle - self.high if sign * way > 0 else self.low - angle


class Zero(NamedTuple):
    """The true angle is sign · reading − `angle`."""

    angle: float
    source: str
    """"kept", "pose", "gravity", "end stop", or "nothing" if all that is known is a guess."""
    doubt: float = 0.0
    """How far gravity disagrees with it."""


class Placement(NamedTuple):
    sign: Array
    zeros: list[Zero]
    fit: Fit
    cost: float
    """Apart from the fit's."""


def place(chain: Chain, sweep: Sweep, joints: list[Evidence]) -> tuple[Placement, list[bool]]:
    """The best placement, and for each joint whether its mirror image is about as good."""
    told = np.array([joint.posed[0] if joint.posed else 0.0 for joint in joints])
    tried: dict[tuple[float, ...], Placement] = {}

    def costs() -> dict[tuple[float, ...], float]:
        least = np.min([each.fit.misfit() for each in tried.values()], axis=0)
        least += 0.01 * next(iter(tried.values())).fit.scale()
        misfits = {key: np.sum((each.fit.misfit() / least) ** 2) for key, each in tried.items()}
        return {key: tried[key].cost + misfits[key] for key in tried}

    best, previous = (1.0,) * len(joints), None
    while best != previous:
        for sign in _neighbours(np.array(best)):
            sign = np.where(told, told, sign)
            if tuple(sign) not in tried:
                tried[tuple(sign)] = _tried(chain, sweep, joints, sign)
        cost = costs()
        previous, best = best, min(cost, key=cost.__getitem__)

    rivals = [key for key in cost if cost[key] < cost[best] + DECISIVE]
    is_unsure = np.ptp(rivals, axis=0) > 0
    # Among equals, the one that changes least: the caller decides whether that will do.
    return tried[max(rivals, key=lambda key: (sum(key), -cost[key]))], is_unsure.tolist()


def _neighbours(sign: Array) -> Iterator[Array]:
    """Gravity ties each joint to the next, so runs of joints are mirrored together."""
    yield sign
    for first in range(len(sign)):
        for start, stop in ((first, first + 1), (first, len(sign)), (0, first)):
            yield np.r_[sign[:start], -sign[start:stop], sign[stop:]]


def _tried(chain: Chain, sweep: Sweep, joints: list[Evidence], sign: Array) -> Placement:
    start = identify.as_described(chain, replace(sweep, sensed=None).mirrored(sign))
    start.values[:, ZERO] = [joint.first_guess(s) for joint, s in zip(joints, sign, strict=True)]
    fit = identify.fitted(start, [*DYNAMICS, ALONG, ZERO])
    zeros, cost = [], 0.0
    for j, joint in enumerate(joints):
        zero = _zero(joint, sign[j], fit.values[j, ZERO] if _shows_zero(fit, j) else None)
        cost += joint.range_cost(sign[j], zero.angle) + NEW_ZERO * (zero.source != "kept")
        zeros.append(zero)
    return Placement(sign, zeros, fit, cost)


def _shows_zero(fit: Fit, joint: int) -> bool:
    turned = replace(fit, values=fit.values.copy())
    turned.values[joint, ZERO] += 0.1
    change = np.abs(turned.torques()[0] - fit.torques()[0])[:, joint].mean() / 0.1
    return bool(change > SHOWS_ZERO * fit.scale()[joint] + 10 * fit.misfit()[joint])


def _zero(joint: Evidence, sign: float, by_gravity: float | None) -> Zero:
    """The zero that it has, unless the evidence is against that."""
    by_stops = joint.zero_by_stops(sign)
    if joint.posed:
        found, tolerance = Zero(joint.posed[1], "pose"), POSED_ZERO
    elif by_gravity is not None:
        found, tolerance = Zero(by_gravity, "gravity"), SAME_ZERO
    elif by_stops is not None:
        found, tolerance = Zero(by_stops, "end stop"), 2 * joint.margin
    else:
        found, tolerance = Zero(joint.first_guess(sign), "nothing"), SAME_ZERO

    for zero in joint.likely_zeros(sign, found.angle):
        error = abs(zero - found.angle)
        # A link's centre of mass may be off to one side, so gravity alone overrules nothing near.
        suits_stops = by_stops is None or abs(zero - by_stops) < joint.margin
        is_defensible = found.source == "gravity" and suits_stops and error < OFF_CENTRE
        if error < tolerance or is_defensible:
            return Zero(zero, "kept", error if found.source == "gravity" else 0.0)
    return found
