"""Who is simulated, and in what."""

from typing import Annotated, Any, Literal

from pydantic import Field

from controllerd.settings import Settings

Factor = Annotated[float, Field(ge=0.02, le=10)]


class Build(Settings):
    """How this robot differs from the usual one of its kind. A plant ignores what it lacks."""

    mass: Factor = 1.0
    inertia: Factor = 1.0
    friction: Factor = 1.0
    cuff_stiffness: Factor = 1.0
    cuff_damping: Factor = 1.0
    heating: Factor = 1.0
    series_nm_rad: float = Field(0.0, ge=0, le=5000, description="Behind each motor; 0 is rigid")


class Scene(Settings):
    plant: str = "exoskeleton"
    seed: int = Field(0, ge=0, description="Picks the person")
    take: int = Field(0, ge=0, description="Picks their noise and targets, as on another day")
    wearer: Literal["usual", "limp", "stiff", "spastic", "none"] = "usual"
    tremor_nm: float = Field(0.0, ge=0, le=10, description="At 5.5 Hz, at each joint")
    strength: float = Field(1.0, ge=0.05, le=2, description="Against a healthy person")
    load_kg: float = Field(1.5, ge=0, le=10)
    speed_deg_s: float = Field(70.0, ge=10, le=200, description="The peak of an elbow's curls")
    mains_hz: Literal[50, 60] = 50
    emg_rate_hz: float = Field(2000.0, ge=1000, le=4000)
    build: Build = Build()
    robot: dict[str, Any] = Field({}, description="Keys of [robot] whose true values differ")
