"""Who is simulated, and in what."""

from typing import Literal

from pydantic import Field

from controllerd.settings import Settings


class Scene(Settings):
    plant: str = "exoskeleton"
    seed: int = Field(0, ge=0, description="Picks the person")
    take: int = Field(0, ge=0, description="Picks their noise and targets, as on another day")
    wearer: Literal["usual", "limp", "stiff"] = "usual"
    strength: float = Field(1.0, ge=0.05, le=2, description="Against a healthy person")
    load_kg: float = Field(1.5, ge=0, le=10)
    speed_deg_s: float = Field(70.0, ge=10, le=200, description="The peak of an elbow's curls")
    mains_hz: Literal[50, 60] = 50
    emg_rate_hz: float = Field(2000.0, ge=1000, le=4000)
