"""Force control: the robot follows the arm and is barely felt."""

from collections.abc import Sequence
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from controllerd import settings
from controllerd.compiled import Array, Records, kernel, records
from controllerd.hal.rig import Rig
from controllerd.laws.base import Inputs, Law
from controllerd.settings import PerJoint
from controllerd.steps import Step

UNWIND_S = 0.05
"""How fast the integral gives up torque that never reached the motor."""


class Transparent(Law):
    """τ = g_robot(q) + τ_d + Kp e + Ki ∫e, with e = τ_d − τᵢ in N·m and, here, τ_d = 0.

    Shares of the robot's own inertia and friction may be fed forward. With no force sensor there
    is no e to feed back, so Kp and Ki are not used.
    """

    class Settings(settings.Settings):
        kp: PerJoint[Annotated[float, Field(ge=0, le=10)]]
        ki_per_s: PerJoint[Annotated[float, Field(ge=0, le=100)]]
        max_integral_nm: PerJoint[Annotated[float, Field(ge=0, le=50)]] = [5.0]
        inertia_share: float = Field(0.0, ge=0, le=0.8)
        friction_share: float = Field(0.0, ge=0, le=1)

    needs: ClassVar = dict.fromkeys(
        ("interaction", "gravity", "inertial", "friction", "command"), "N.m"
    )
    replay_state: ClassVar[Sequence[str]] = ("_force_loops", "_torque")

    def __init__(self, settings: Settings, rig: Rig, inputs: Inputs) -> None:
        self.desired = np.zeros(len(rig.joints))
        self._torque = np.array(inputs["command"])
        self._force_loops = records(
            len(rig.joints),
            kp=rig.per_joint(settings.kp) * rig.senses_force,
            ki_dt=rig.per_joint(settings.ki_per_s) * rig.period_s * rig.senses_force,
            max_integral=rig.per_joint(settings.max_integral_nm),
            unwind=min(1.0, rig.period_s / UNWIND_S),
            inertia_share=settings.inertia_share,
            friction_share=settings.friction_share,
            integral=0.0,
        )
        self._track_step = Step(
            _track,
            self._force_loops,
            self.desired,
            inputs["interaction"],
            inputs["gravity"],
            inputs["inertial"],
            inputs["friction"],
            inputs["command"],
            self._torque,
        )

    def step(self) -> Array:
        self._track_step()
        return self._torque


@kernel
def _track(
    loops: Records,
    desired: Array,
    interaction: Array,
    gravity: Array,
    inertial: Array,
    friction: Array,
    last_command: Array,
    torque: Array,
) -> None:
    for j in range(len(loops)):
        loop = loops[j]
        error = desired[j] - interaction[j]
        withheld = torque[j] - last_command[j]  # by a limit, or by a cross-fade
        unwound = loop.integral - loop.unwind * withheld
        # Unwinding only shrinks it: else a fade-in would teach it to cancel the gravity term.
        loop.integral = min(max(unwound, min(loop.integral, 0.0)), max(loop.integral, 0.0))
        loop.integral += loop.ki_dt * error
        loop.integral = min(max(loop.integral, -loop.max_integral), loop.max_integral)
        model = gravity[j] + loop.inertia_share * inertial[j] + loop.friction_share * friction[j]
        torque[j] = model + desired[j] + loop.kp * error + loop.integral
