"""Rest, maximal contractions, and tracking that works every muscle."""

from collections.abc import Iterator

import numpy as np
from pydantic import Field

from controllerd.compiled import Array
from controllerd.hal import Cue
from controllerd.hal.cue import MAX_CUE_S
from controllerd.myoprocessors.model import LEVELS
from controllerd.protocols.phases.base import Count, Phase, Seconds, Site, Trial, cue

SETTLE_S = 2.0
POINT_EVERY_S = 1.25


class Rest(Phase):
    duration_s: Seconds = 10.0

    def trials(self, site: Site, rng: np.random.Generator) -> Iterator[Trial]:
        settle = cue("rest", f"Let your {site.limb} go limp", SETTLE_S)
        relaxed = cue("rest", "Stay relaxed", self.duration_s, step="rest")
        yield Trial([settle, relaxed], site.resting)


class Break(Phase):
    """A timed rest, of which nothing is scored."""

    duration_s: float = Field(60.0, gt=0, le=MAX_CUE_S)

    def trials(self, site: Site, rng: np.random.Generator) -> Iterator[Trial]:
        yield Trial([cue("rest", "Take a break", self.duration_s)], site.resting)


class Mvc(Phase):
    """Against the experimenter's hands, as a person is stronger than the robot's force limit."""

    pushes: Count = 2
    push_s: Seconds = 3.0
    rest_s: Seconds = 3.0
    only_for_levels: bool = Field(False, description="Skip it on a rig that fits a torque")

    def trials(self, site: Site, rng: np.random.Generator) -> Iterator[Trial]:
        if self.only_for_levels and site.profile.calibration.myoprocessor != LEVELS:
            return
        joints: list[str] = [j for j in ("shoulder", "elbow") if j in site.joints] or ["elbow"]
        joints = site.joints if site.chain else joints
        for joint, axis in zip(joints, np.eye(len(joints)), strict=True):
            for verb, sign in (("Flex", site.flexion(joint)), ("Extend", -site.flexion(joint))):
                prompt, push = f"{verb} your {joint} as hard as you can", (sign * axis).tolist()
                cues = [
                    cue(
                        "mvc", f"Get ready to {verb.lower()} your {joint}; it is held", self.rest_s
                    ),
                    cue("mvc", prompt, self.push_s, push=push, step=f"{verb.lower()} {joint}"),
                    cue("mvc", "Relax", 1.0),
                ]
                yield from [Trial(cues, site.centre)] * self.pushes


class Splines(Phase):
    """Each path is the best of many random B-splines. The profile's [calibration] has the loads."""

    paths: Count = 5
    duration_s: Seconds = 30.0
    candidates: Count = 100

    def usual_mode(self, site: Site) -> str:
        return site.profile.calibration.mode

    def trials(self, site: Site, rng: np.random.Generator) -> Iterator[Trial]:
        wanted = site.profile.calibration
        if wanted.myoprocessor == LEVELS:
            return
        (low, high), points = site.box, min(200, max(3, round(self.duration_s / POINT_EVERY_S)))

        def candidate() -> Cue:
            path = rng.uniform(low, high, (points, len(low))).tolist()
            return cue("track", "Follow the path", self.duration_s, path=path, step="track")

        for n in range(self.paths):
            best = max(
                (candidate() for _ in range(self.candidates)), key=lambda c: merit(c.targets())
            )
            load_kg = wanted.loads_kg[n * len(wanted.loads_kg) // self.paths]
            yield Trial([best], best.path[0], load_kg, {"load_kg": load_kg})


def merit(path: Array) -> float:
    """W · C: much work against a viscous field, spread evenly over both ways of every axis."""
    steps = np.diff(path, axis=0)
    works = np.concatenate([(np.maximum(way * steps, 0) ** 2).sum(axis=0) for way in (1, -1)])
    return float(works.sum() * np.mean(1 - np.abs(works / works.mean() - 1)))
