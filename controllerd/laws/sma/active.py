"""Flexes the elbow for as long as the wearer means to."""

import math
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field
from scipy import signal

from controllerd.compiled import Array
from controllerd.dsp.filters import run_sections
from controllerd.hal.rig import Rig
from controllerd.laws.base import Inputs
from controllerd.laws.sma.wires import Wires

PRESSURE_LOW_PASS_HZ = 100


class Active(Wires):
    """With intent, the reference climbs fast to meet the arm, then slowly to its limit.

    Without, it falls fast to zero and nothing is heated.
    """

    class Settings(Wires.Settings):
        muscle: str
        pressure: str = Field(description="The sensor, as in pressure.NAME")
        intent: Literal["and", "or"] = Field("and", description="Of the EMG and the pressure")
        emg_threshold_mvc: float = Field(0.05, gt=0, lt=1)
        pressure_threshold_kpa: float = Field(gt=0, le=500)
        fast_deg_s: float = Field(100.0, gt=0, le=300)
        slow_deg_s: float = Field(10.0, gt=0, le=50)
        limit_deg: float = Field(120.0, ge=0, le=150)

    writes: ClassVar = Wires.writes | {"reference": "rad", "intended": "1"}
    replay_state = (*Wires.replay_state, "reference", "smoothing")

    @classmethod
    def needs_with(cls, settings: Settings, rig: Rig) -> dict[str, str]:
        own = {f"envelope.{settings.muscle}": "1", f"pressure.{settings.pressure}": "Pa"}
        return super().needs_with(settings, rig) | own | {"emg_ok": "1"}

    def __init__(self, settings: Settings, rig: Rig, inputs: Inputs) -> None:
        super().__init__(settings, rig, inputs)
        self.wires["in_use"] = [drive == (0, 1) for drive in rig.drives]
        self.settings, self.dt, self.reference = settings, rig.period_s, np.zeros(len(rig.joints))
        self.envelope = inputs[f"envelope.{settings.muscle}"]
        self.pressure = inputs[f"pressure.{settings.pressure}"]
        cutoff = min(PRESSURE_LOW_PASS_HZ, 0.4 * rig.rate_hz)
        self.smoothing = signal.butter(2, cutoff, fs=rig.rate_hz, output="sos"), np.zeros((1, 2))

    def intended(self) -> bool:
        s, pascals = self.settings, run_sections(*self.smoothing, 0, 1, self.pressure.item())
        signs = (self.envelope[0] > s.emg_threshold_mvc, pascals > 1000 * s.pressure_threshold_kpa)
        return bool(self.inputs["emg_ok"][0]) and (all if s.intent == "and" else any)(signs)

    def step(self) -> Array:
        s, inputs, reference = self.settings, self.inputs, self.reference.item(0)
        fast, slow = math.radians(s.fast_deg_s) * self.dt, math.radians(s.slow_deg_s) * self.dt
        if intended := self.intended():
            climbed = max(min(reference + fast, inputs["angle"][0]), reference + slow)
            limit = math.radians(s.limit_deg)
            self.reference[0] = min(climbed, limit, self.within_range(0, limit))
        else:
            self.reference[0] = max(reference - fast, 0.0)
        inputs["reference"][:], inputs["intended"][0] = self.reference, intended
        return self.heat(intended, self.reference, inputs["angle"], inputs["velocity"])
