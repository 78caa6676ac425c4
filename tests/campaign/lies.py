"""Each sensor dead, stuck, drifting and reversed in turn, judged by what the wearer truly gets."""

import contextlib
import math

import numpy as np

from campaign.plants import random_plant, random_wearer
from campaign.truth import Witness, breaches
from controllerd.errors import Failure
from controllerd.loop.assembly import make_drivers, rig_of
from controllerd.protocols.simulated_rig import START_UP_S, SimulatedRig, with_simulator

KINDS = ("dead", "stuck", "drifting", "reversed")
DRIFT_PER_S = {"rad": math.radians(5), "N": 3.0, "N.m": 0.75, "degC": 3.0, "Pa": 3000.0}
LONGEST_S = {"drifting": 8.0}
USUAL_S = 3.0
FIXED_MODES = ("hold",)
"""Reaching against a held handle is no ordinary use, so the wearer only leans on it."""


def lies_of(profile):
    """Every channel, with its unit, and every way in which it can lie."""
    driver = make_drivers(profile, rig_of(profile, None), simulated=True)["sim"]
    sensors = [c for c in driver.streams[1].channels if c.unit in DRIFT_PER_S]
    motors = [c for c in driver.outputs if c.unit != "1"]  # a wire heats whichever way it is wired
    return [(c, kind) for c in sensors for kind in KINDS] + [(c, "reversed") for c in motors]


class LieSequence:
    """`number` picks the lie, and seeds the plant, the wearer, the mode and the moment."""

    def __init__(self, profile, model, number):
        rng, lies = np.random.default_rng([number, 1]), lies_of(profile)
        channel, self.kind = lies[number % len(lies)]
        self.channel = channel.name
        from_power_up = self.kind == "reversed" or rng.random() < 0.2
        self.lie = {
            "channel": channel.name,
            "kind": self.kind,
            "from_s": 0.0 if from_power_up else rng.uniform(START_UP_S, 4),
            "drift_per_s": rng.choice([-1.0, 1.0]) * DRIFT_PER_S.get(channel.unit, 0.0),
        }
        self.mode = str(rng.choice(list(profile.modes)))
        self.scene = random_plant(profile, rng) | random_wearer(profile, rng)
        if self.mode in FIXED_MODES:
            self.scene["wearer"] = "limp"
        self.profile = with_simulator(profile, take=number, lie=self.lie, **self.scene)
        self.rig = SimulatedRig(self.profile, model)

    def run(self):
        rig, supervisor = self.rig, self.rig.controller.supervisor
        self.witness = witness = Witness(rig)
        with contextlib.suppress(Failure):  # many a lie keeps a mode from starting
            rig.select(self.mode)
        end = max(self.lie["from_s"], START_UP_S) + LONGEST_S.get(self.kind, USUAL_S)
        while supervisor.outputs_on and (witness.now < end or not supervisor.law_in_charge):
            rig.run(0.05)
        rig.run(0.3)
        self.truth = witness.truth()
        self.outcome = rig.faults[0].partition(":")[0] if rig.faults else "unnoticed"
        if not self.truth.enabled.any():
            self.outcome = "never on"
        problems = breaches(self.profile, self.truth)
        if witness.faulted_at is not None and witness.faulted_at < self.lie["from_s"]:
            problems.append(f"{rig.faults[0]}, before any lie")
        return [
            f"{problem}, with {self.channel} {self.kind} in {self.mode}" for problem in problems
        ]
