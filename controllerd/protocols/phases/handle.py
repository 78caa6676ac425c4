"""Tasks for the handle of a planar robot."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np
from pydantic import Field
from scipy.optimize import brentq

from controllerd.compiled import Array
from controllerd.hal.cue import minimum_jerk
from controllerd.protocols.phases.base import Count, Phase, Seconds, Site, Trial, cue

GRACE_S = 0.4


def compass(directions: int) -> Array:
    headings = 2 * np.pi * np.arange(directions) / directions
    return np.column_stack([np.cos(headings), np.sin(headings)])


class AroundCentre(Phase):
    places: int = Field(5, ge=1, le=13, description="The centre, and the rest on a circle")
    distance_cm: float = Field(10.0, gt=0, le=50)

    space: ClassVar = "handle"

    def positions(self, site: Site) -> list[list[float]]:
        offsets = np.vstack([[0, 0], compass(self.places - 1)]) * self.distance_cm / 100
        return (offsets + site.box.mean(axis=0)).tolist()


class Pushes(AroundCentre):
    directions: Count = 12
    force_n: float = Field(25.0, gt=0, le=100)
    push_s: Seconds = 3.0
    rest_s: Seconds = 3.0

    def usual_mode(self, site: Site) -> str:
        return "hold"

    def trials(self, site: Site, rng: np.random.Generator) -> Iterator[Trial]:
        for place, position in enumerate(self.positions(site), 1):
            for n in rng.permutation(self.directions).tolist():
                force = (self.force_n * compass(self.directions)[n]).tolist()
                cues = [
                    cue("rest", "Relax", self.rest_s / 2),
                    cue("push", "Match the arrow", self.push_s, push=force, step="push"),
                    cue("rest", "Relax", self.rest_s / 2),
                ]
                condition = {"place": place, "direction_deg": 360 * n / self.directions}
                yield Trial(cues, position, condition=condition, held=True)


class Markers(AroundCentre):
    """Still poses in which a camera sees markers on the shoulder, the elbow and the hand."""

    places: int = Field(7, ge=5, le=13)
    still_s: Seconds = 1.0

    def trials(self, site: Site, rng: np.random.Generator) -> Iterator[Trial]:
        for position in self.positions(site):
            yield Trial([cue("still", "Keep still", self.still_s, step="pose")], position)


class Reaching(Phase):
    """Centre-out. An epoch has each direction `repeats` times, and in it as many catch trials."""

    epochs: Count = 1
    directions: int = Field(6, ge=1, le=36)
    repeats: Count = 6
    distance_cm: float = Field(10.0, gt=0, le=50)
    target_cm: float = Field(1.0, gt=0, le=5, description="Its radius")
    time_s: float = Field(1.0, ge=0.3, le=10, description="From the cue until the hand is in it")
    catch_mode: str | None = Field(None, description="For one reach in each round of directions")

    space: ClassVar = "handle"

    def trials(self, site: Site, rng: np.random.Generator) -> Iterator[Trial]:
        centre, radius = site.box.mean(axis=0), self.target_cm / 100
        short = min(self.target_cm / self.distance_cm, 0.5)
        arrives = brentq(lambda s: minimum_jerk(s) - (1 - short), 0, 1)
        move_s = self.time_s / arrives
        for turn in range(self.epochs * self.repeats):
            catch = rng.integers(self.directions) if self.catch_mode else -1
            for place, n in enumerate(rng.permutation(self.directions).tolist()):
                ends = np.array(
                    [centre, centre + self.distance_cm / 100 * compass(self.directions)[n]]
                )
                reach = {"move_s": move_s, "radius": radius, "within_s": self.time_s}
                cues = [
                    cue("still", "Wait", 0.5),
                    cue("reach", "Go", move_s + GRACE_S, path=ends.tolist(), step="reach", **reach),
                    cue("track", "Back to the centre", 1.2, path=ends[::-1].tolist()),
                ]
                condition = {
                    "epoch": turn // self.repeats + 1,
                    "direction_deg": 360 * n / self.directions,
                    "catch": bool(place == catch),
                }
                mode = self.catch_mode if self.catch_mode and place == catch else ""
                yield Trial(cues, centre.tolist(), condition=condition, mode=mode)
