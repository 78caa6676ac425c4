"""From a rig's own streams to a model of the person in it."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from controllerd.analysis.effort import ECG
from controllerd.analysis.reference import at, wearer_torque
from controllerd.calibration.auto import AUTO, best_model
from controllerd.calibration.defaults import suited
from controllerd.calibration.electrodes import Electrodes
from controllerd.calibration.fit import Calibration
from controllerd.calibration.recording import Recording
from controllerd.config.profile import Profile
from controllerd.hal.trace import Trace
from controllerd.mechanics.mechanism import of_wearer
from controllerd.mechanics.reference_torque import Arm
from controllerd.myoprocessors.model import LEVELS, Model, Source


@dataclass(frozen=True)
class Take:
    name: str
    control: Trace
    emg: Trace
    load_kg: float = 0.0

    @staticmethod
    def joined(parts: "Sequence[Take]") -> "Take":
        control = Trace.joined([p.control for p in parts])
        emg = Trace.joined([p.emg for p in parts])
        return Take(parts[0].name, control, emg)


def calibration_of(
    profile: Profile,
    rest: Take,
    mvc: Take | None,
    trials: Sequence[Take],
    earlier: Model | None = None,
) -> tuple[Calibration, list[Recording]]:
    """With an `earlier` model of the person, a calibration that adapts it."""
    sites = earlier.electrode_names if earlier else sorted(rest.emg.members("emg"), key=ECG.__eq__)
    at_rest, at_most = _recording(profile, rest, sites, False), None
    if mvc:
        at_most = _recording(profile, mvc, sites, False)
    recordings = [_recording(profile, trial, sites, True) for trial in trials]
    names = rest.control.members(of_wearer("angle", rest.control))
    if earlier:
        ordered = [_in_its_order(earlier, recording, names) for recording in recordings]
        return replace(Calibration.of_a_return(earlier, at_rest, at_most), reference=None), ordered

    sources, joints = ([Source(name=name) for name in some] for some in (sites, names))
    ecg = sources.pop() if ECG in sites else None
    given = profile.emg.chain.model_fields_set
    chain = suited(profile.emg.chain, [at_rest, *recordings, *filter(None, [at_most])], given)
    electrodes = Electrodes(chain, sources, at_rest, at_most, ecg)
    wanted, arm = profile.calibration, Arm(**profile.wearer.model_dump())
    calibration = Calibration(
        wanted.myoprocessor, electrodes, joints, joints, wanted.options, arm=arm
    )
    if wanted.myoprocessor == AUTO:
        calibration = replace(calibration, max_delay_ms=wanted.max_delay_ms)
    return calibration, recordings


def fitted(calibration: Calibration, trials: Sequence[Recording]) -> Model:
    if calibration.kind == AUTO:
        return best_model(calibration, trials)
    return calibration.levels() if calibration.kind == LEVELS else calibration.run(trials)


def _in_its_order(model: Model, recording: Recording, joints: list[str]) -> Recording:
    angles = [joints.index(name) for name in model.angle_names]
    torques = [joints.index(name.removesuffix("_moment")) for name in model.torque_names]
    return replace(
        recording, angles=recording.angles[:, angles], torques=recording.torques[:, torques]
    )


def rehearse(profile: Profile, joints: Sequence[str]) -> None:
    """Fit noise, so that the kernels are compiled while the wearer is still at work."""
    muscles = [Source(name=name) for name in profile.emg.muscles if name != ECG]
    sources = [Source(name=j) for j in joints]
    rng = np.random.default_rng(0)
    time = np.arange(3000) / 1000
    angles = 1 + 0.5 * np.sin(np.outer(time, np.arange(1, len(joints) + 1)))
    noise = Recording(
        "", 1000, time, rng.normal(0, 1e-4, (len(time), len(muscles))), angles, angles
    )
    wanted, electrodes = profile.calibration, Electrodes(profile.emg.chain, muscles)
    with suppress(Exception):
        calibration = Calibration(wanted.myoprocessor, electrodes, sources, sources, wanted.options)
        if wanted.myoprocessor == AUTO:
            best_model(calibration, [noise])
        else:
            calibration.fit([noise])


def _recording(profile: Profile, take: Take, sites: list[str], with_torque: bool) -> Recording:
    control, time = take.control, take.emg.time
    emg = np.column_stack([take.emg[f"emg.{site}"] for site in sites])
    if not with_torque:
        return Recording(take.name, take.emg.rate_hz, time, emg, emg[:, :0], emg[:, :0])
    torque = wearer_torque(control, profile.wearer.height_m, profile.wearer.mass_kg, take.load_kg)
    angle, torque = (
        at(time, control.time, v) for v in (control[of_wearer("angle", control)], torque)
    )
    return Recording(take.name, take.emg.rate_hz, time, emg, angle, torque)
