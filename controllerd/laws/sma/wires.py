"""A bilinear PID for each wire. A joint's two see opposite errors, so only one is ever heated."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from controllerd import settings
from controllerd.compiled import Array, Records, kernel, records
from controllerd.errors import BadInput
from controllerd.hal.rig import Rig
from controllerd.laws.base import Inputs, Law

TAPER_C = 10.0
ASSESSED = {"assessed": "1", "range_min": "rad", "range_max": "rad"}


class Wires(Law):
    """u = PID(e) · (1 + K_b r)/(1 + K_b y), with r and y counted along the wire's own pull.

    The duty tapers to nothing over the last 10 °C below `max_temperature_c`.
    """

    class Settings(settings.Settings):
        kp: float = Field(ge=0, le=20, description="Duty for each rad, or N·m, of error")
        ki_per_s: float = Field(ge=0, le=20)
        kd_s: float = Field(0.0, ge=0, le=5)
        bilinear: float = Field(0.0, ge=0, le=5, description="K_b")
        max_integral: float = Field(0.3, ge=0, le=1)
        max_temperature_c: float = Field(ge=40, le=150)

    needs: ClassVar = {"angle": "rad", "velocity": "rad/s"}
    writes: ClassVar = ASSESSED
    gives = "1"
    one_actuator_a_joint = False
    replay_state: ClassVar[Sequence[str]] = ("wires",)

    @classmethod
    def needs_with(cls, settings: Any, rig: Rig) -> dict[str, str]:
        return cls.needs | {f"temperature.{name}": "degC" for name in rig.actuators}

    def __init__(self, settings: Settings, rig: Rig, inputs: Inputs) -> None:
        if any(joint < 0 for joint, _ in rig.drives):
            raise BadInput("each wire must name the joint that it pulls; add `joint`")
        self.inputs, self.duty = inputs, np.zeros(len(rig.actuators))
        self._sensors = tuple(inputs[f"temperature.{name}"] for name in rig.actuators)
        self.wires = records(
            len(rig.actuators),
            **settings.model_dump(include=set(Wires.Settings.model_fields)),
            joint=[joint for joint, _ in rig.drives],
            direction=[way for _, way in rig.drives],
            slack_end=[rig.ranges_rad[joint][way < 0] for joint, way in rig.drives],
            dt=rig.period_s,
            in_use=True,
            integral=0.0,
        )

    def heat(self, wanted: bool, reference: Array, measured: Array, rate: Array) -> Array:
        _heat(wanted, self.wires, reference, measured, rate, self._sensors, self.duty)
        return self.duty

    def within_range(self, joint: int, angle: float) -> float:
        """Held to what `assess` recorded, if it has run."""
        inputs = self.inputs
        if not inputs["assessed"][joint]:
            return angle
        return min(max(angle, inputs["range_min"][joint]), inputs["range_max"][joint])


@kernel
def _heat(
    wanted: bool,
    wires: Records,
    reference: Array,
    measured: Array,
    rate: Array,
    temperature: tuple[Array, ...],
    duty: Array,
) -> None:
    for n in range(len(wires)):
        wire, j = wires[n], int(wires[n].joint)
        if not (wanted and wire.in_use):
            wire.integral, duty[n] = 0.0, 0.0
            continue
        r = wire.direction * (reference[j] - wire.slack_end)
        y = wire.direction * (measured[j] - wire.slack_end)
        wire.integral += wire.dt * wire.ki_per_s * (r - y)
        wire.integral = min(max(wire.integral, -wire.max_integral), wire.max_integral)
        pid = wire.kp * (r - y) + wire.integral - wire.kd_s * wire.direction * rate[j]
        pid *= (1 + wire.bilinear * max(r, 0.0)) / (1 + wire.bilinear * max(y, 0.0))
        room = (wire.max_temperature_c - temperature[n][0]) / TAPER_C
        duty[n] = max(0.0, min(pid, room, 1.0))
