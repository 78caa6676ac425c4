"""Calibrates the simulated wearer as one would a person, from the sensors alone, but briefly."""

import itertools

import numpy as np

from controllerd.analysis.effort import ECG
from controllerd.calibration.fit import Calibration
from controllerd.calibration.recording import Recording
from controllerd.config.profile import Profile
from controllerd.config.profile_file import load_profile
from controllerd.errors import BadInput, Failure
from controllerd.myoprocessors.model import LEVELS, Model
from controllerd.protocols.person import Take, calibration_of, fitted
from controllerd.protocols.simulated_rig import SimulatedRig, with_simulator
from controllerd.simulation import tasks

TAKE = 2**31
"""Calibration has noise and targets of its own, apart from any run that is scored."""
REST_S, ECG_REST_S, TRACKING_S, TRACKINGS = 2, 6, 15, 2
PUSH_S, MEAN_PUSH_S = 1.5, 3.0


def calibrate_simulated(profile: Profile) -> Model:
    return fitted(*record_calibration(profile)).model_copy(update={"simulated": True})


def record_calibration(profile: Profile) -> tuple[Calibration, list[Recording]]:
    """Rest, reaches all over the workspace, and maximal pushes with the arm held."""
    profile = _calibration_rig(with_simulator(profile, take=TAKE, wearer="usual"))
    simulated = SimulatedRig(profile, None)
    wearer, plant = simulated.world.wearer, simulated.world.robot
    wearer.begin(tasks.relax())
    simulated.run(1)
    rest = Take("rest", *simulated.watch(ECG_REST_S if ECG in profile.emg.muscles else REST_S))
    trials = [] if profile.calibration.myoprocessor == LEVELS else _trackings(simulated, profile)

    plant.clamp(True)
    seconds = MEAN_PUSH_S if profile.emg.chain.levels == "mean" else PUSH_S
    pushes = tasks.maximal_pushes(plant.elbow_only, seconds, len(plant.home))
    wearer.begin(itertools.cycle(pushes))
    mvc = Take("MVC", *simulated.watch(sum(push.reach_s for push in pushes)))
    return calibration_of(profile, rest, mvc, trials)


def _trackings(simulated: SimulatedRig, profile: Profile) -> list[Take]:
    wanted = profile.calibration
    wearer = simulated.world.wearer
    pose = simulated.world.robot.arm_pose
    if wanted.mode not in profile.modes:
        raise BadInput(
            f"calibrating the simulated wearer needs [modes.{wanted.mode}]; add it, or --model"
        )
    (low, high), rng = np.array(profile.corners), np.random.default_rng(TAKE)
    seconds, held_kg = TRACKING_S + int(profile.emg.chain.settle_s), 0.0
    trials: list[Take] = []
    simulated.select(wanted.mode)
    wearer.begin(tasks.wander(low, high, pose, held_kg, rng))
    for load_kg in [load for load in wanted.loads_kg for _ in range(TRACKINGS)]:
        if load_kg != held_kg:
            wearer.begin(tasks.wander(low, high, pose, held_kg := load_kg, rng))
            simulated.run(2)
        trials.append(Take(f"tracking {len(trials) + 1}", *simulated.watch(seconds), load_kg))
    if simulated.faults:
        raise Failure(
            f"the simulated calibration broke a limit ({simulated.faults[0]}); "
            "widen that limit, or pass --model"
        )
    wearer.begin(itertools.repeat(tasks.Move(pose((low + high) / 2), 1.5, 1.0)))
    simulated.run(2)
    return trials


def _calibration_rig(profile: Profile) -> Profile:
    """The profile itself, or the one that it names, with this one's wearer and electrodes."""
    if profile.stand_in.calibration_profile is None:
        return profile
    other = load_profile(profile.stand_in.calibration_profile)
    emg = profile.emg.model_copy(update={"muscles": profile.emg.muscles or other.emg.muscles})
    own = {key: getattr(profile, key) for key in ("wearer", "simulation", "calibration")}
    return other.model_copy(update=own | {"emg": emg})
