"""Carries the forearm in step with the wearer's effort."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from controllerd.compiled import Array
from controllerd.hal.rig import Rig
from controllerd.laws.base import Inputs
from controllerd.laws.sma.wires import Wires


class TorqueAssist(Wires):
    """The flexion wires track τ_d = share · m · g_forearm(q), in N·m, within the assessed range."""

    class Settings(Wires.Settings):
        muscle: str
        share: float = Field(ge=0, le=1)
        emg_threshold_mvc: float = Field(0.05, gt=0, lt=1, description="Below it, no heat")

    needs: ClassVar = Wires.needs | {"arm_gravity": "N.m", "interaction": "N.m", "emg_ok": "1"}
    writes: ClassVar = Wires.writes | {"reference_torque": "N.m"}

    @classmethod
    def needs_with(cls, settings: Settings, rig: Rig) -> dict[str, str]:
        return super().needs_with(settings, rig) | {f"envelope.{settings.muscle}": "1"}

    def __init__(self, settings: Settings, rig: Rig, inputs: Inputs) -> None:
        super().__init__(settings, rig, inputs)
        self.wires["in_use"] = [drive == (0, 1) for drive in rig.drives]
        self.wires["slack_end"] = 0.0
        self.settings, self.envelope = settings, inputs[f"envelope.{settings.muscle}"]
        self.reference = np.zeros(len(rig.joints))

    def step(self) -> Array:
        s, inputs, angle = self.settings, self.inputs, self.inputs["angle"].item(0)
        effort = min(self.envelope.item(), 1.0) if inputs["emg_ok"][0] else 0.0
        self.reference[0] = s.share * effort * inputs["arm_gravity"][0]
        inputs["reference_torque"][:] = self.reference
        wanted = bool(effort > s.emg_threshold_mvc and angle <= self.within_range(0, angle))
        return self.heat(wanted, self.reference, inputs["interaction"], inputs["velocity"])
