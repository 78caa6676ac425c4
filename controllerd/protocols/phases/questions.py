"""What the wearer is asked after a phase."""

from typing import Annotated

from pydantic import AfterValidator, Field

from controllerd.hal import Cue
from controllerd.hal.cue import AnswerKind, Label
from controllerd.settings import Settings, validated


def _rising(scale: list[int]) -> list[int]:
    if scale[0] >= scale[1]:
        raise ValueError("give the lowest answer first, and a higher one after it")
    return scale


Scale = Annotated[list[int], Field(min_length=2, max_length=2), AfterValidator(_rising)]
Ends = Annotated[list[Label], Field(min_length=2, max_length=2)]


class Question(Settings):
    """What it leaves out, it takes from its phase."""

    text: str = Field(min_length=1, max_length=500)
    scale: Scale | None = None
    ends: Ends | None = Field(None, description="What the lowest and the highest answer mean")
    answer: AnswerKind | None = None

    def cue(self, scale: list[int], ends: list[str] | None, answer: AnswerKind) -> Cue:
        asked: dict[str, object] = {"kind": "ask", "prompt": self.text}
        asked["answer"] = self.answer or answer
        if asked["answer"] != "text":
            asked |= {"scale": self.scale or scale, "ends": self.ends or ends or []}
        return validated(Cue, asked)
