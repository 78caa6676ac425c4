"""What a protocol asks of the wearer at one moment."""

from typing import Annotated, Literal, Self

import numpy as np
import scipy
from pydantic import Field, model_validator

from controllerd.compiled import Array
from controllerd.settings import Settings

TARGET_RATE_HZ = 100
MAX_CUE_S = 600
PEAK_OVER_MEAN_SPEED = 1.875
"""Of a minimum-jerk move."""

Label = Annotated[str, Field(max_length=100)]
AnswerKind = Literal["whole", "continuous", "text"]
Point = Annotated[list[Annotated[float, Field(ge=-1000, le=1000)]], Field(max_length=8)]


def minimum_jerk(s: Array) -> Array:
    """The share of the way that is behind, at the share `s` of the time."""
    return s**3 * (10 - 15 * s + 6 * s**2)


class Cue(Settings):
    """Positions are in the rig's task space, in SI units: joint angles, or a handle's x and y."""

    kind: Literal["rest", "mvc", "still", "track", "reach", "push", "ask", "end"]
    prompt: str = Field("", max_length=500)
    duration_s: float = Field(0.0, ge=0, le=MAX_CUE_S)
    protocol: Label = ""
    phase: Label = ""
    step: Label = Field("", description="The part of a trial; only named parts are scored")
    trial: int = Field(0, ge=0)
    trials: int = Field(0, ge=0)
    path: list[Point] = Field([], max_length=200, description="Two ends, or a spline's points")
    move_s: float | None = Field(None, gt=0, description="For the path; by default all the time")
    radius: float = Field(0.0, ge=0, description="Of a reach's target")
    within_s: float = Field(0.0, ge=0, description="When a reach should arrive")
    push: Point = Field([], description="A force at the hand, or an MVC's direction by joint")
    load_kg: float = Field(0.0, ge=0, le=20)
    scale: list[int] = Field([], max_length=2, description="A question's lowest and highest answer")
    ends: list[Label] = Field([], max_length=2, description="What those two answers mean")
    answer: AnswerKind = "whole"
    feedback: bool = Field(True, description="False where the rig cannot tell where the hand is")

    @model_validator(mode="after")
    def _path_is_whole(self) -> Self:
        if self.path and not (len(self.path) > 1 and self.duration_s):
            raise ValueError("a path needs two points or more, and a duration")
        if len({len(point) for point in self.path}) > 1:
            raise ValueError("every point of the path needs the same number of values")
        return self

    def targets(self) -> Array:
        """The path at `TARGET_RATE_HZ`: of minimum jerk between two ends, or a cubic B-spline."""
        if not self.path:
            return np.empty((0, 0))
        time = np.arange(round(self.duration_s * TARGET_RATE_HZ) + 1) / TARGET_RATE_HZ
        s, points = np.minimum(time / (self.move_s or self.duration_s), 1.0), np.array(self.path)
        if len(points) == 2:
            return points[0] + np.outer(minimum_jerk(s), points[1] - points[0])
        points = np.pad(points, ((2, 2), (0, 0)), "edge")  # so that it starts and ends at rest
        knots = np.arange(-3, len(points) + 1) / (len(points) - 3)
        return scipy.interpolate.BSpline(knots, points, 3)(s)
