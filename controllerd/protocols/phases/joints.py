"""Tasks for a rig that is worn on the joints."""

import itertools
import math
from collections.abc import Iterator
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from controllerd.errors import BadInput, listed, suggest
from controllerd.hal.cue import PEAK_OVER_MEAN_SPEED
from controllerd.protocols.phases.base import Count, Load, Phase, Seconds, Site, Trial, cue
from controllerd.settings import Positive

Few = Annotated[list[Positive], Field(min_length=1, max_length=10)]


class Tracking(Phase):
    """Minimum-jerk moves of one joint, up from where the limb hangs in the workspace, and back."""

    joint: str = Field("elbow", description="On a chain, by default its elbow, knee or first")
    amplitudes_deg: Few = [30.0, 60.0, 80.0]
    speeds_deg_s: Few = Field([35.0, 70.0], description="At their peak")
    loads_kg: list[Load] = Field([0.0], min_length=1, max_length=10)
    random_order: bool = Field(False, description="Of the pairs of a load and a speed")
    repeats: Count = 4
    pause_s: Seconds = 0.5

    space: ClassVar = "angle"

    def trials(self, site: Site, rng: np.random.Generator) -> Iterator[Trial]:
        joint = self.joint
        if site.chain and "joint" not in self.model_fields_set:
            middle = [
                n for n, name in enumerate(site.chain.body_joints) if name in ("elbow", "knee")
            ]
            joint = site.joints[middle[0] if middle else 0]
        if joint not in site.joints:
            raise BadInput(f"there is no joint {joint!r}; {suggest(joint, site.joints)}")
        (low, high), still = site.low_and_high, cue("still", "Hold", self.pause_s)
        span = (high - low) * np.equal(site.joints, joint)
        # Nobody chose the shipped amplitudes for a lab's own robot, so they stay in its workspace.
        most = round(math.degrees(np.abs(span).max()), 1) if site.chain else math.inf
        amplitudes = [min(amplitude, most) for amplitude in self.amplitudes_deg]
        steps = ("flex", "extend")[:: 1 if site.flexion(joint) * span.sum() > 0 else -1]
        pairs = list(itertools.product(self.loads_kg, self.speeds_deg_s))
        for load_kg, speed in rng.permutation(pairs).tolist() if self.random_order else pairs:
            for amplitude in rng.permutation(amplitudes * self.repeats).tolist():
                top = low + math.radians(amplitude) * np.sign(span)
                seconds = PEAK_OVER_MEAN_SPEED * amplitude / speed
                ends = [low.tolist(), top.tolist()]
                up = cue("track", "Follow up", seconds, path=ends, step=steps[0])
                down = cue("track", "Follow down", seconds, path=ends[::-1], step=steps[1])
                condition = {"amplitude_deg": amplitude, "speed_deg_s": speed, "load_kg": load_kg}
                yield Trial([still, up, still, down], ends[0], load_kg, condition)


class PickAndPlace(Phase):
    cycles: Count = 25
    practice: int = Field(10, ge=0, description="The first so many cycles are not scored")
    load_kg: Load = 1.5
    low_deg: list[float] = [15.0, 45.0]
    high_deg: list[float] = [70.0, 55.0]
    reach_s: Seconds = 1.3
    pause_s: Seconds = 0.5

    space: ClassVar = "angle"

    def trials(self, site: Site, rng: np.random.Generator) -> Iterator[Trial]:
        if not len(self.low_deg) == len(self.high_deg) == len(site.joints):
            raise BadInput(f"give low_deg and high_deg a value for each of: {listed(site.joints)}")
        low, high = np.radians([self.low_deg, self.high_deg]).tolist()
        steps = (  # each with the load on the way, and what happens at its end
            ("reach high", [low, high], 0.0, "Pick it up", self.load_kg),
            ("place low", [high, low], self.load_kg, "Keep hold", self.load_kg),
            ("place high", [low, high], self.load_kg, "Put it down", 0.0),
            ("reach low", [high, low], 0.0, "Wait", 0.0),
        )
        for cycle in range(self.cycles):
            practice, cues = cycle < self.practice, []
            for name, path, carried, then, held in steps:
                move = {"path": path, "load_kg": carried, "step": "" if practice else name}
                cues.append(cue("track", name.capitalize(), self.reach_s, **move))
                cues.append(cue("still", then, self.pause_s, load_kg=held))
            yield Trial(cues, low, condition={"cycle": cycle + 1, "practice": practice})
