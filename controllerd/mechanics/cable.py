"""A soft suit in which one cable, from the upper arm to the forearm, flexes the elbow."""

import math
from typing import ClassVar

from controllerd import settings
from controllerd.compiled import Array, Records, kernel
from controllerd.errors import BadInput
from controllerd.hal import Rig, units
from controllerd.hal.signals import Signals
from controllerd.mechanics.anthropometry import arm_links
from controllerd.mechanics.elbow_robot import INTERACTION, elbow_signals, forearm_terms
from controllerd.mechanics.mechanism import Mechanism
from controllerd.settings import Positive
from controllerd.steps import Step


class CableSuit(Mechanism):
    """Gives τᵢ = |∂h/∂q| · tension, the cable's `lever`, and the spool's turn for the elbow's."""

    class Settings(settings.Settings):
        half_width_m: Positive
        anchor_m: Positive
        spool_radius_m: Positive

    needs: ClassVar = {"angle": units.RADIAN, "tension.cable": units.NEWTON}

    def __init__(self, settings: Settings, rig: Rig, signals: Signals) -> None:
        if len(rig.joints) != 1:
            raise BadInput("a cable suit needs one of [joints]: the elbow")
        self.sizes = (settings.half_width_m, settings.anchor_m, settings.spool_radius_m)
        step = Step(
            _update,
            self.sizes,
            arm_links(rig.height_m, rig.mass_kg),
            *(signals[name] for name in ("angle", "acceleration", "tension.cable")),
            elbow_signals(rig, signals),
            signals.add("lever", units.METRE, rig.joints),
            signals.add("spool_ratio", units.RATIO, rig.joints),
        )
        self.steps = [step]


@kernel
def travel(a: float, b: float, q: float) -> float:
    """h(q): the change in the cable's span, with a half the forearm's width and b the anchor."""
    return 2 * math.hypot(a, b) * math.cos(math.atan(a / b) + q / 2) - 2 * b


@kernel
def lever(a: float, b: float, q: float) -> float:
    """−∂h/∂q."""
    return math.hypot(a, b) * math.sin(math.atan(a / b) + q / 2)


@kernel
def _update(
    sizes: tuple[float, float, float],
    arm: Records,
    angle: Array,
    acceleration: Array,
    tension: Array,
    out: Array,
    arm_m: Array,
    spool_ratio: Array,
) -> None:
    forearm_terms(arm, angle[0], acceleration[0], out)
    arm_m[0] = lever(sizes[0], sizes[1], angle[0])
    out[INTERACTION, 0], spool_ratio[0] = arm_m[0] * tension[0], arm_m[0] / sizes[2]
