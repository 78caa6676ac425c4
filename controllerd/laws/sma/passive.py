"""Moves a resting arm along a sinusoid."""

import math
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from controllerd.compiled import Array
from controllerd.errors import BadInput
from controllerd.hal.rig import Rig
from controllerd.laws.base import Inputs
from controllerd.laws.sma.wires import Wires
from controllerd.settings import PerJoint


class Passive(Wires):
    """r = from + (to − from)(1 − cos(2πt/T))/2. It sets out from where the arm is."""

    class Settings(Wires.Settings):
        from_deg: PerJoint[float]
        to_deg: PerJoint[float]
        period_s: float = Field(ge=10, le=300, description="T")
        max_speed_deg_s: float = Field(15.0, gt=0, le=60, description="Of the reference")
        drive: Literal["flexion", "extension", "both"] = Field("both", description="Of the elbow")

    writes: ClassVar = Wires.writes | {"reference": "rad"}
    replay_state = (*Wires.replay_state, "reference", "ticks")

    def __init__(self, settings: Settings, rig: Rig, inputs: Inputs) -> None:
        super().__init__(settings, rig, inputs)
        ends = np.radians([rig.per_joint(settings.from_deg), rig.per_joint(settings.to_deg)]).T
        for name, own, (low, high) in zip(rig.joints, ends, rig.ranges_rad, strict=True):
            if not low <= own.min() <= own.max() <= high:
                raise BadInput(f"from_deg and to_deg must lie within the range of {name!r}")
        left_cold = {"flexion": -1, "extension": 1, "both": 0}[settings.drive]
        self.wires["in_use"] = [drive != (0, left_cold) for drive in rig.drives]
        self.ends, self.turn = ends.tolist(), 2 * math.pi * rig.period_s / settings.period_s
        self.stride = math.radians(settings.max_speed_deg_s) * rig.period_s
        self.reference, self.ticks = np.zeros(len(rig.joints)), 0

    def step(self) -> Array:
        inputs, reference = self.inputs, self.reference
        if not self.ticks:
            reference[:] = inputs["angle"]
        self.ticks += 1
        share = (1 - math.cos(self.turn * self.ticks)) / 2
        for j, (start, end) in enumerate(self.ends):
            goal = self.within_range(j, start + share * (end - start))
            reference[j] += min(max(goal - reference[j], -self.stride), self.stride)
        inputs["reference"][:] = reference
        return self.heat(True, reference, inputs["angle"], inputs["velocity"])
