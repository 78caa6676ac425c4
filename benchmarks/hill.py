"""The Hill model beside OpenSim, and how its fit scales."""

import tempfile
import time
import timeit
from pathlib import Path

import numpy as np

from benchmarks.harness import DATA, report
from controllerd.calibration.predict import run
from controllerd.myoprocessors import normative_arm
from controllerd.myoprocessors.base import Example, Problem, Shape
from controllerd.myoprocessors.hill.arm import built_in_arm
from controllerd.myoprocessors.hill.imported import import_osim
from controllerd.myoprocessors.hill.model import Hill

ARM26 = (DATA / "arm26" / "arm26.osim", ["r_shoulder_elev", "r_elbow_flex"])
LEG = DATA / "gait" / "gait2392.osim"
IMPORTS = {
    "arm26": ARM26,
    "gait2392, 3 sagittal angles": (LEG, ["hip_flexion_r", "knee_angle_r", "ankle_angle_r"]),
    "gait2392, hip and knee": (
        LEG,
        ["hip_flexion_r", "hip_adduction_r", "hip_rotation_r", "knee_angle_r"],
    ),
}
STEPS = 2000


def agreement() -> None:
    from against_opensim import errors_against_opensim

    for name, (osim, coordinates) in IMPORTS.items():
        with tempfile.TemporaryDirectory() as folder:
            began = time.perf_counter()
            import_osim(osim, coordinates, None).save(Path(folder, "m"))
            print(f"{name}, imported in {time.perf_counter() - began:.0f} s")
            arms, torque = errors_against_opensim(osim, Path(folder, "m"), poses=500)
        rms = np.sqrt(np.mean(torque**2))
        report("moment arms", f"{1000 * arms:.2f} mm RMS", "≤ 1 mm", arms <= 1e-3)
        spread = f"{np.mean(torque <= 0.01):.1%} within 1 %, worst {torque.max():.1%}"
        report("steady torque", f"{rms:.2%} of range RMS; {spread}", "≤ 1 %", rms <= 0.01)


def step() -> None:
    """Both follow the same movement, a millisecond a step."""
    import opensim

    seconds = np.arange(STEPS)[:, None] / 1000
    poses = 0.8 + 0.6 * np.sin(seconds * [2, 3])
    levels = 0.3 + 0.25 * np.sin(seconds * np.arange(3, 9))
    ours, torque = import_osim(*ARM26, None).myoprocessor(1000), np.empty((1, 2))
    rows = list(zip(levels[:, None], poses[:, None], strict=True))
    reference = opensim.Model(str(ARM26[0]))
    state = reference.initSystem()
    joints = list(reference.getCoordinateSet())
    muscles = list(reference.getMuscles())

    def our_steps() -> None:
        for envelopes, angles in rows:
            ours.run(envelopes, angles, torque)

    def their_steps() -> None:
        for drives, angles in zip(levels.tolist(), poses.tolist(), strict=True):
            for joint, angle in zip(joints, angles, strict=True):
                joint.setValue(state, angle, False)
            for muscle, drive in zip(muscles, drives, strict=True):
                muscle.setActivation(state, drive)
            reference.equilibrateMuscles(state)
            for muscle in muscles:
                for joint in joints:
                    muscle.computeMomentArm(state, joint)

    a, b = (
        1e6 * min(timeit.repeat(f, number=1, repeat=5)) / STEPS for f in (our_steps, their_steps)
    )
    report(
        "elastic step", f"{a:.1f} µs, OpenSim {b:.0f} µs: {b / a:.0f}× faster", "≥ 50×", b >= 50 * a
    )


def fit_seconds(seconds: int) -> float:
    """On the built-in arm with every force and length put off, and noise on the torque."""
    rng, time_s = np.random.default_rng(0), np.arange(100 * seconds)[:, None, None] / 100
    waves = np.sin(time_s * rng.uniform(0.5, 8, (14, 5)) + rng.uniform(0, 7, (14, 5))).mean(axis=2)
    envelopes, angles = waves[:, :12].clip(0) ** 2, [0.7, 1.2] + waves[:, 12:]
    names = (list(normative_arm.MUSCLES), ["shoulder", "elbow"], ["shoulder", "elbow"])
    truth = built_in_arm(Problem([], *names))
    changes = [
        {
            "force_n": u.force_n * rng.uniform(0.6, 1.5),
            "fibre_m": u.fibre_m * rng.uniform(0.9, 1.1),
            "elastic": True,
        }
        for u in truth.units
    ]
    units = [unit.model_copy(update=c) for unit, c in zip(truth.units, changes, strict=True)]
    torque = run(
        Hill(truth.model_copy(update={"units": units}), Shape(12, 2, 2), 100), envelopes, angles, 2
    )
    example = Example(envelopes, angles, torque + rng.normal(0, 1, torque.shape), 100)
    began = time.perf_counter()
    fitted = Hill.fit(Problem([example], *names, Hill.Options()))
    elapsed = time.perf_counter() - began
    error = run(Hill(fitted, Shape(12, 2, 2), 100), envelopes, angles, 2) - torque
    share = np.max(error.std(axis=0) / np.ptp(torque, axis=0))
    print(f"     {seconds} s of data: within {share:.2%} of the truth")
    return elapsed


def main() -> None:
    if LEG.exists():
        agreement()
        step()
    else:
        print("no OpenSim models under CONTROLLERD_TEST_DATA; only the fit is timed")
    fit_seconds(5)  # compiles it
    short, long = fit_seconds(150), fit_seconds(1500)
    report("fit, 12 muscles, 150 s", f"{short:.1f} s", "≤ 10 s", short <= 10)
    report(
        "ten times the data", f"{long:.0f} s: {long / short:.1f}×", "about 10×", long <= 13 * short
    )
