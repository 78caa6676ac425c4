"""Calibrates the simulated wearer as one would a person, from the sensors alone."""

import itertools

import numpy as np

from controllerd.calibration.electrodes import Electrodes
from controllerd.calibration.fit import Calibration
from controllerd.calibration.recording import Recording
from controllerd.compiled import Array
from controllerd.errors import BadInput, Failure
from controllerd.hal import Stream
from controllerd.mechanics.reference_torque import Arm, smoothed
from controllerd.myoprocessors.model import Model, Source
from controllerd.protocols.simulated_rig import SimulatedRig, with_simulator
from controllerd.runtime.profile import Profile
from controllerd.runtime.profile_file import load_profile
from controllerd.simulation import tasks

TAKE = 2**31
"""Calibration has noise and targets of its own, apart from any run that is scored."""
REST_S, TRACKING_S, TRACKINGS = 2, 15, 2
MODE = "viscous"
MVC_POSE = (0.7, 1.2)


def calibrate_simulated(profile: Profile) -> Model:
    calibration, trials = record_calibration(profile)
    return calibration.run(trials).model_copy(update={"simulated": True})


def record_calibration(profile: Profile) -> tuple[Calibration, list[Recording]]:
    """Rest, trackings in a viscous field, and maximal pushes with the arm clamped."""
    profile = with_simulator(profile, take=TAKE)
    assert profile.simulation is not None
    simulated = SimulatedRig(_calibration_rig(profile), None)
    wearer, rig = simulated.world.wearer, simulated.rig
    if MODE not in simulated.controller.supervisor.modes:
        raise BadInput(f"calibrating the simulated wearer needs [modes.{MODE}]; add it, or --model")

    wearer.begin(tasks.relax())
    simulated.run(1)
    rest = _record(simulated, "rest", REST_S)
    simulated.select(MODE)
    wearer.begin(tasks.wander(np.random.default_rng(TAKE)))
    seconds = TRACKING_S + int(profile.emg.chain.settle_s)
    trials = [_record(simulated, f"tracking {n + 1}", seconds) for n in range(TRACKINGS)]
    if simulated.faults:
        raise Failure(
            f"the simulated calibration broke a limit ({simulated.faults[0]}); "
            "widen that limit, or pass --model"
        )
    wearer.begin(itertools.repeat(tasks.Move(MVC_POSE, 1.5, 1.0)))
    simulated.run(2)
    simulated.world.robot.clamped = True
    pushes = tasks.maximal_pushes(MVC_POSE)
    wearer.begin(itertools.cycle(pushes))
    mvc = _record(simulated, "MVC", round(sum(push.reach_s for push in pushes)))

    muscles, joints = ([Source(name=name) for name in names] for names in (rig.muscles, rig.joints))
    electrodes = Electrodes(profile.emg.chain, muscles, rest, mvc)
    arm = Arm(height_m=rig.height_m, mass_kg=rig.mass_kg)
    return Calibration(profile.simulation.myoprocessor, electrodes, joints, joints, arm=arm), trials


def _calibration_rig(profile: Profile) -> Profile:
    """The profile itself, or the one that it names, with this one's wearer and electrodes."""
    assert profile.simulation is not None
    if profile.simulation.calibration_profile is None:
        return profile
    other = load_profile(profile.simulation.calibration_profile)
    emg = profile.emg.model_copy(update={"muscles": profile.emg.muscles or other.emg.muscles})
    own = {"wearer": profile.wearer, "emg": emg, "simulation": profile.simulation}
    return other.model_copy(update=own)


def _record(simulated: SimulatedRig, name: str, seconds: int) -> Recording:
    controller, rig = simulated.controller, simulated.rig
    streams: list[Stream] = [controller.muscles.stream, controller.telemetry]
    blocks: list[list[Array]] = [[], []]
    for _ in range(seconds):
        starts = [stream.written for stream in streams]
        simulated.run(1)
        for kept, stream, start in zip(blocks, streams, starts, strict=True):
            kept.append(stream.rows(start, stream.written))
    emg, ticks = (np.vstack(kept) for kept in blocks)

    angle, interaction = (ticks[:, controller.signals.slots(g)] for g in ("angle", "interaction"))
    torque = Arm(height_m=rig.height_m, mass_kg=rig.mass_kg).torque(angle, rig.rate_hz)
    torque -= smoothed(interaction, rig.rate_hz)
    time = emg[:, -1]
    angle, torque = (
        np.column_stack([np.interp(time, ticks[:, -1], joint) for joint in values.T])
        for values in (angle, torque)
    )
    return Recording(
        name, streams[0].rate_hz, time, emg[:, controller.muscles.columns], angle, torque
    )
