"""A seated person's arm in the horizontal plane, in a planar robot's frame.

The shoulder's angle is zero with the arm out to the side, and both angles grow in flexion.
"""

import math
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from controllerd.compiled import Array, Records, kernel
from controllerd.hal.rig import Rig
from controllerd.mechanics import two_link
from controllerd.mechanics.anthropometry import arm_links
from controllerd.mechanics.two_link import Pair
from controllerd.settings import Settings

JOINTS = ("shoulder", "elbow")
X, Y, HEADING, SIDE = range(4)

Length = Annotated[float, Field(ge=0.1, le=0.6)]


class Seat(Settings):
    shoulder_m: list[float] = Field(min_length=2, max_length=2)
    length_m: list[Length] | None = Field(
        None, min_length=2, max_length=2, description="Upper arm and forearm; by default by height"
    )
    facing_deg: float = -90.0
    side: Literal["right", "left"] = "right"

    def arguments(self, rig: Rig) -> tuple[Array, Records]:
        """The `place` and the `arm` that the kernels take."""
        arm, side = arm_links(rig.height_m, rig.mass_kg, False), 1 if self.side == "right" else -1
        arm["length"] = self.length_m or arm["length"]
        return np.array([*self.shoulder_m, math.radians(self.facing_deg - side * 90), side]), arm


@kernel
def _chain(place: Array, q: Pair) -> Pair:
    return place[HEADING] + math.pi / 2 + place[SIDE] * q[0], place[SIDE] * q[1]


@kernel
def hand(place: Array, arm: Records, q: Pair) -> Pair:
    x, y = two_link.tip(arm, _chain(place, q))
    return place[X] + x, place[Y] + y


@kernel
def jacobian(place: Array, arm: Records, q: Pair) -> tuple[Pair, Pair]:
    (x, y), side = two_link.jacobian(arm, _chain(place, q)), place[SIDE]
    return (side * x[0], side * x[1]), (side * y[0], side * y[1])


@kernel
def angles_for(place: Array, arm: Records, point: Pair) -> Pair:
    side = place[SIDE]
    upper, elbow = two_link.angles_for(arm, (point[0] - place[X], point[1] - place[Y]), side)
    shoulder = side * (upper - math.pi / 2 - place[HEADING])
    return (shoulder + math.pi) % (2 * math.pi) - math.pi, side * elbow
