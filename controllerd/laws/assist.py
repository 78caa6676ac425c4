"""Assistance in step with the wearer's own effort."""

import math
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from controllerd.compiled import Array, Records, kernel, records
from controllerd.hal.rig import Rig
from controllerd.laws.base import Inputs
from controllerd.laws.transparent import Transparent
from controllerd.settings import PerJoint
from controllerd.steps import Step

LEAK_AFTER_S = 1.0
"""z is in N·m·s and T in N·m: the leak starts once z has gathered this long of T."""


class Assist(Transparent):
    """x = α deadzone(τ̂, T) and τ_d = Kp′ x + Ki′ z, in N·m; then as `transparent`.

    ż = x, less T once z is past T, so that held assistance leaks away. EMG is noisy and its
    envelope late, so the loop through the wearer can ring: τ_d may also be damped.
    """

    class Settings(Transparent.Settings):
        gain: float = Field(ge=0, le=3, description="α")
        dead_zone_nm: PerJoint[Annotated[float, Field(ge=0, le=20)]]
        assist_kp: PerJoint[Annotated[float, Field(ge=0, le=3)]] = [1.0]
        assist_ki_per_s: PerJoint[Annotated[float, Field(ge=0, le=10)]] = [0.0]
        damping_nm_s_rad: PerJoint[Annotated[float, Field(ge=0, le=10)]] = [0.0]
        max_assist_nm: PerJoint[Annotated[float, Field(ge=0, le=100)]]

    needs: ClassVar = Transparent.needs | {"intent": "N.m", "velocity": "rad/s"}
    replay_state = (*Transparent.replay_state, "_joints")

    def __init__(self, settings: Settings, rig: Rig, inputs: Inputs) -> None:
        super().__init__(settings, rig, inputs)
        self.unassisted: Array = np.zeros(len(rig.joints))
        """Torque that is left to the wearer, in the share `unassisted_share`."""
        self.unassisted_share = 0.0
        self._joints = records(
            len(rig.joints),
            gain=settings.gain,
            dead_zone=rig.per_joint(settings.dead_zone_nm),
            kp=rig.per_joint(settings.assist_kp),
            ki=rig.per_joint(settings.assist_ki_per_s),
            most=rig.per_joint(settings.max_assist_nm),
            damping=rig.per_joint(settings.damping_nm_s_rad),
            dt=rig.period_s,
            z=0.0,
        )
        self._left = np.zeros(len(rig.joints))
        sensed = (inputs["intent"], inputs["velocity"])
        self._assist_step = Step(_assist, self._joints, *sensed, self._left, self.desired)

    def step(self) -> Array:
        if self.unassisted_share:
            self._left[:] = self.unassisted_share * self.unassisted
        self._assist_step()
        return super().step()


@kernel
def _assist(joints: Records, intent: Array, velocity: Array, left: Array, desired: Array) -> None:
    for j in range(len(joints)):
        joint = joints[j]
        effort = intent[j] - left[j]
        left[j] = 0.0  # it holds for one tick
        x = joint.gain * math.copysign(max(0.0, abs(effort) - joint.dead_zone), effort)
        wanted = joint.kp * x + joint.ki * joint.z - joint.damping * velocity[j]
        desired[j] = min(max(wanted, -joint.most), joint.most)
        winds_up = wanted != desired[j] and x * wanted > 0
        leaks = abs(joint.z) >= joint.dead_zone * LEAK_AFTER_S
        leak = math.copysign(joint.dead_zone, joint.z) if leaks else 0.0
        joint.z += joint.dt * ((0.0 if winds_up else x) - leak)
