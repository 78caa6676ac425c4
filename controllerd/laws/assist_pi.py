"""The exoskeleton's assistance exactly as it was published."""

from typing import Annotated

from pydantic import Field

from controllerd.compiled import Array
from controllerd.laws.assist_gravity import AssistGravity
from controllerd.settings import PerJoint


class AssistPI(AssistGravity):
    """Quesada's law: τ_d = Kp′ x + Ki′ z, and τ = g_robot(q) + Kp e + Ki ∫e, in N·m.

    Unlike `assist`, it has no damping and does not feed τ_d forward. The force loop's integral
    must then carry all of the help, so `max_integral_nm` must allow for that.
    """

    class Settings(AssistGravity.Settings):
        gravity_share: float = Field(0.0, ge=0, le=1, description="α_g")
        assist_ki_per_s: PerJoint[Annotated[float, Field(ge=0, le=10)]]
        damping_nm_s_rad: PerJoint[Annotated[float, Field(ge=0, le=0)]] = [0.0]

    def step(self) -> Array:
        torque = super().step()
        torque -= self.desired
        return torque
