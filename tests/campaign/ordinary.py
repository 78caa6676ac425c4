"""Ordinary use of a robot that differs from its profile, in which nothing may trip."""

import numpy as np

from campaign.lies import FIXED_MODES
from campaign.plants import random_plant, random_wearer
from campaign.truth import Witness, breaches
from controllerd.protocols.simulated_rig import SimulatedRig, with_simulator

MODE_S = 20


def sitting(profile, model, person, number, seconds):
    """The rig's own task, with a new mode now and then. Returns what went wrong, and the truth."""
    rng = np.random.default_rng([number, 2])
    scene = random_plant(profile, rng) | random_wearer(profile, rng)
    rig = SimulatedRig(with_simulator(profile, seed=person, take=number, **scene), model)
    witness, modes = Witness(rig), [mode for mode in profile.modes if mode not in FIXED_MODES]
    while rig.ticks < seconds * rig.rig.rate_hz and not rig.faults:
        rig.select(mode := str(rng.choice(modes)))
        rig.run(min(MODE_S, seconds))
    truth = witness.truth()
    problems = rig.faults[:1] + breaches(profile, truth)
    return [f"{problem}, in {mode} at {witness.faulted_at} s" for problem in problems], truth
