"""What every phase of a protocol has."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from controllerd.compiled import Array
from controllerd.config.profile import IDLE, Profile
from controllerd.errors import BadInput
from controllerd.hal import Cue
from controllerd.hal.cue import AnswerKind
from controllerd.mechanics.body import LEG
from controllerd.mechanics.chain import chain_of
from controllerd.mechanics.mechanism import of_wearer, task_space
from controllerd.protocols.phases.questions import Ends, Question
from controllerd.settings import Settings, validated

Seconds = Annotated[float, Field(ge=0.2, le=300)]
Count = Annotated[int, Field(ge=1, le=200)]
Load = Annotated[float, Field(ge=0, le=10)]


class Site:
    """The rig that a protocol is planned for, from the daemon's `describe`."""

    def __init__(self, description: dict[str, Any]) -> None:
        self.profile = validated(Profile, description["rig"])
        self.laws: dict[str, Any] = description["laws"]
        self.simulated: bool = description["simulated"]
        self.has_model = description["model"] is not None
        self.groups: dict[str, list[str]] = {}
        for name in description["signals"]:
            group, _, member = name.partition(".")
            self.groups.setdefault(group, []).append(member)
        self.space = task_space(self.groups)
        self.joints = self.groups.get(of_wearer("angle", self.groups), [])
        is_chain = self.profile.robot and self.profile.robot.mechanism == "chain"
        self.chain = chain_of(self.profile.rig([])) if is_chain else None
        fallback = self.profile.safety.fallback_mode
        self.free_mode = fallback if fallback in self.laws else IDLE

    @property
    def box(self) -> Array:
        """The workspace's lowest and highest corner."""
        return np.array(self.profile.corners)

    @cached_property
    def low_and_high(self) -> tuple[Array, Array]:
        """Where in the workspace the limb hangs, and the corner to which it is lifted."""
        low, high = self.box
        return self.chain.lowest_and_farthest(low, high) if self.chain else (low, high)

    @property
    def resting(self) -> list[float] | None:
        """Where the limb can go limp: raised, it would swing past the rig's limits."""
        is_worn = self.centre and self.space == "angle"
        return self.low_and_high[0].tolist() if is_worn else self.centre

    def flexion(self, joint: str) -> int:
        """The sign of this joint's angle in flexion."""
        return int(self.chain.flexion[self.joints.index(joint)]) if self.chain else 1

    @property
    def limb(self) -> str:
        return "leg" if self.chain and self.chain.body_joints[0] in LEG else "arm"

    @property
    def centre(self) -> list[float] | None:
        return self.box.mean(axis=0).tolist() if self.profile.workspace else None


@dataclass(frozen=True)
class Trial:
    """The part that can be redone. The wearer is first guided to `start`, with the load."""

    cues: list[Cue]
    start: list[float] | None = None
    load_kg: float = 0.0
    condition: dict[str, Any] = field(default_factory=dict)
    mode: str = ""
    held: bool = False
    """The mode fixes the hand, so the way to `start` is made in the safe mode."""
    task: str = ""
    phase: str = ""
    settings: dict[str, Any] = field(default_factory=dict)


def cue(kind: str, prompt: str, duration_s: float, **more: Any) -> Cue:
    return validated(Cue, {"kind": kind, "prompt": prompt, "duration_s": float(duration_s), **more})


def _as_table(question: Any) -> Any:
    return {"text": question} if isinstance(question, str) else question


class Phase(Settings):
    task: str
    mode: Annotated[list[str], BeforeValidator(lambda m: m if isinstance(m, list) else [m])] = (
        Field([], max_length=20, description="With several, the phase runs in each")
    )
    shuffle: bool = Field(False, description="The order of those modes")
    set: dict[str, Any] = Field({}, description="Settings of the mode, for this phase alone")
    questions: list[Annotated[Question, BeforeValidator(_as_table)]] = Field(
        [], max_length=20, description="After each mode"
    )
    scale: list[int] = Field([1, 5], min_length=2, max_length=2)
    ends: Ends | None = None
    answer: AnswerKind = "whole"

    space: ClassVar[Literal["angle", "handle"] | None] = None
    """The task space that it needs, if any."""

    @abstractmethod
    def trials(self, site: Site, rng: np.random.Generator) -> Iterator[Trial]: ...

    def usual_mode(self, site: Site) -> str:
        return site.free_mode

    def planned(self, name: str, site: Site, rng: np.random.Generator) -> Iterator[Trial]:
        if self.space not in (None, site.space):
            kind = (
                "a planar robot's handle" if self.space == "handle" else "a rig worn on the joints"
            )
            raise BadInput(f"{self.task!r} needs {kind}; choose another protocol for this rig")
        modes = self.mode or [self.usual_mode(site)]
        for mode in rng.permutation(modes).tolist() if self.shuffle else modes:
            for trial in self.trials(site, rng):
                settings = {} if trial.mode else self.set
                yield replace(
                    trial, mode=trial.mode or mode, task=self.task, phase=name, settings=settings
                )
            if self.questions:
                asked = [each.cue(self.scale, self.ends, self.answer) for each in self.questions]
                yield Trial(asked, condition={"about": mode}, task="questions", phase=name)
