"""The [results] of study.toml: what is compared, and on which measures."""

from typing import Literal, get_args

from pydantic import Field

from controllerd.settings import Name, Settings

Factor = Literal[
    "condition",
    "mode",
    "phase",
    "visit",
    "step",
    "epoch",
    "direction_deg",
    "load_kg",
    "speed_deg_s",
    "amplitude_deg",
    "place",
]
FACTORS: tuple[str, ...] = get_args(Factor)
USUAL_MEASURES = ["human_work_j", "emg_rms.*", "joint_jerk_rad_s2", "sparc", "tracking_rmse_*"]


class Results(Settings):
    measures: list[Name] = Field(USUAL_MEASURES, max_length=100, description="Names, or globs")
    compare: Factor | None = Field(None, description="By default conditions, or else phases")
    reference: str | float | None = Field(None, description="The level that changes count from")
    by: list[Factor] = Field([], max_length=3, description="Compare within each of these too")
    last_epochs: int | None = Field(None, ge=1, description="Of each phase; by default, all")
