"""A Hill model as its file holds it. Time constants, not filter coefficients: any rate will do."""

import base64
import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from controllerd.compiled import Array
from controllerd.settings import Name, Positive, Settings

MAX_AXES, MAX_POWER = 4, 7
MAX_DELAY_S = 0.12

Dynamics = Literal["first-order", "opensim", "critically-damped", "recursive"]
Index = Annotated[int, Field(ge=0)]
Points = Annotated[list[float], Field(min_length=2, max_length=2000)]


class Thelen(Settings):
    """The curves of Thelen (2003)."""

    kind: Literal["thelen"] = "thelen"
    active_width: Positive = 0.45
    passive_shape: float = Field(5.0, gt=0, le=20)
    passive_strain: float = Field(0.6, ge=0.05)
    shortening_shape: Positive = 0.25
    lengthening_force: float = Field(1.4, gt=1)
    tendon_strain: float = Field(0.04, ge=0.001, le=0.15)


class Sampled(Settings):
    """Any other curves, such as Millard's, at even steps over the spans in `curves.py`."""

    kind: Literal["sampled"]
    active: Points
    passive: Points
    velocity: Points
    tendon: Points


class Axis(Settings):
    angle: Index
    low_rad: float
    high_rad: float
    size: int = Field(ge=1, le=200, description="Of the coefficients along it")

    @model_validator(mode="after")
    def _is_ordered(self) -> Self:
        if self.high_rad <= self.low_rad:
            raise ValueError("high_rad must be above low_rad")
        return self


class Geometry(Settings):
    """Muscle-tendon length in m: a tensor product of powers of q, or of even cubic B-splines."""

    kind: Literal["polynomial", "spline"]
    axes: list[Axis] = Field(max_length=MAX_AXES)
    coefficients: list[float] | str
    """Last axis fastest. Long lists are little-endian float32 in base64."""

    @model_validator(mode="after")
    def _sizes_agree(self) -> Self:
        sizes = [axis.size for axis in self.axes]
        fits = all(size >= 4 if self.kind == "spline" else size <= MAX_POWER + 1 for size in sizes)
        if not (fits and len(self.values) == math.prod(sizes) and np.isfinite(self.values).all()):
            raise ValueError("the coefficients do not suit the axes")
        return self

    @property
    def values(self) -> Array:
        if isinstance(self.coefficients, str):
            return np.frombuffer(base64.b64decode(self.coefficients), "<f4").astype(np.float64)
        return np.array(self.coefficients)


class Unit(Settings):
    """A muscle and its tendon."""

    name: Name
    channels: list[Index] = Field(min_length=1, description="It is driven by their mean")
    force_n: Positive
    fibre_m: Positive
    slack_m: Positive
    pennation_deg: float = Field(0.0, ge=0, le=80)
    max_speed_fibres_s: Positive = 10.0
    elastic: bool = False
    shape_factor: float = Field(0.0, ge=-10, le=0)
    min_activation: float = Field(0.0, ge=0, le=0.2)
    time_constants_s: list[Annotated[float, Field(ge=1e-3, le=1)]] = Field(
        [0.010, 0.040], min_length=2, max_length=2, description="Rise and fall, or the two poles"
    )
    delay_s: float = Field(0.0, ge=0, le=MAX_DELAY_S)
    curves: Thelen | Sampled = Field(Thelen(), discriminator="kind")
    geometry: Geometry
    moment_arms: list[Geometry] = []
    """In m, one for each of the geometry's axes, where they are not the slopes of its length."""

    @model_validator(mode="after")
    def _arms_suit_the_axes(self) -> Self:
        if len(self.moment_arms) not in (0, len(self.geometry.axes)):
            raise ValueError("moment_arms must have one entry for each axis, or none")
        return self


class Parameters(Settings):
    dynamics: Dynamics = "first-order"
    moments_about: list[Index]
    """For each torque, the index of its angle."""
    units: list[Unit] = Field(min_length=1, max_length=200)
