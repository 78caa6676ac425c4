"""study.toml: what is compared, and on which visits."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from controllerd.config.profile import IDLE, Key
from controllerd.errors import suggest
from controllerd.settings import Settings
from controllerd.study.results.settings import Results

VERSION = 1
MAX_CONDITIONS, MAX_VISITS = 40, 50

Robot = Literal["powered", "unpowered", "absent"]
File = Annotated[str, Field(min_length=1, max_length=1000)]
"""A shipped name, or a path from the study's folder."""
RestSeconds = Annotated[float, Field(ge=0, le=600)]


class Condition(Settings):
    about: str = Field("", max_length=200)
    protocol: File | None = Field(None, description="By default, the study's")
    phases: list[Key] = Field([], max_length=50, description="Of the protocol; by default, all")
    mode: str | None = Field(None, description="In place of the phases' own")
    set: dict[str, Any] = Field({}, description="Settings of the mode")
    task: dict[str, Any] = Field({}, description="Keys of the phases, such as loads_kg")
    robot: Robot = "powered"
    order: Literal["first", "balanced", "last"] = "balanced"
    rest_s: RestSeconds | None = Field(None, description="Before it; by default, the study's")

    @model_validator(mode="after")
    def _motors_agree(self) -> Self:
        if self.robot != "powered" and (self.mode not in (None, IDLE) or self.set):
            raise ValueError(f"an {self.robot} robot has no mode; remove `mode` and `set`")
        return self


class VisitDesign(Settings):
    conditions: list[Key] = Field([], max_length=MAX_CONDITIONS, description="By default, all")


class Design(Settings):
    version: Literal[1] = 1
    name: str = Field(min_length=1, max_length=200)
    about: str = Field("", max_length=2000)
    profile: File
    protocol: File | None = None
    calibration: File = "calibration"
    recalibration: File = Field("recalibration", description="For someone who has a model")
    rest_s: RestSeconds = Field(0.0, description="Between two conditions")
    seed: int = Field(0, ge=0, description="For the random orders within a condition")
    conditions: dict[Key, Condition] = Field(min_length=1, max_length=MAX_CONDITIONS)
    visits: list[VisitDesign] = Field([VisitDesign()], min_length=1, max_length=MAX_VISITS)
    results: Results = Results()

    @model_validator(mode="after")
    def _sections_agree(self) -> Self:
        for name, condition in self.conditions.items():
            if not (condition.protocol or self.protocol):
                raise ValueError(f"conditions.{name} has no protocol; name one there or at the top")
        for number, visit in enumerate(self.visits, 1):
            for name in visit.conditions:
                if name not in self.conditions:
                    advice = suggest(name, self.conditions)
                    raise ValueError(f"visit {number} has an unknown condition {name!r}; {advice}")
            if len(set(visit.conditions)) < len(visit.conditions):
                raise ValueError(f"visit {number} has a condition twice; give each go its own name")
        return self

    def order(self, visit: int, row: int) -> list[str]:
        """The conditions of a visit for the participant in that row. Both count from 1."""
        names = self.visits[visit - 1].conditions or list(self.conditions)
        first, balanced, last = (
            [name for name in names if self.conditions[name].order == place]
            for place in ("first", "balanced", "last")
        )
        square = latin_square(len(balanced))
        return [*first, *(balanced[n] for n in square[(row - 1) % len(square)]), *last]


def latin_square(size: int) -> list[list[int]]:
    """Williams's design: each item is in each place, and follows each other, equally often.

    An odd size needs a second square, of the first one's rows reversed.
    """
    top = [(n + 1) // 2 if n % 2 else -(n // 2) for n in range(size)]  # 0, 1, -1, 2, -2, ...
    rows = [[(item + shift) % size for item in top] for shift in range(size)]
    if size % 2 and size > 1:
        rows += [row[::-1] for row in rows]
    return rows or [[]]
