"""Accuracy on real walks, each scored by a fit to the other; and the search over muscle subsets."""

import time
import warnings

import numpy as np

import controllerd
from benchmarks.harness import DATA, report
from controllerd.calibration.compare import compare_subsets
from controllerd.calibration.electrodes import Electrodes
from controllerd.calibration.fit import Calibration
from controllerd.calibration.recording import Recording, read_recording, sources
from controllerd.files.trial import Trial
from controllerd.myoprocessors import normative_arm
from controllerd.myoprocessors.model import Source

KINDS = ("linear", "nlmap", "synergy", "proportional", "hill", "dynamic", "multiscale")
EMG, ANGLES = "emgFilt:*", "ankle_angle_r,knee_angle_r,hip_flexion_r"
MOMENTS = "ankle_angle_r_moment,knee_angle_r_moment"
MARKS = {"hill": (0.14, 0.097), "dynamic": (0.10, 0.08)}


def walks() -> None:
    trials = [Trial(DATA / "gait" / name) for name in ("walk36", "walk45")]
    muscles, angles, torques = (sources(trials[0], names) for names in (EMG, ANGLES, MOMENTS))
    recordings = [read_recording(trial, "1", muscles, angles, torques) for trial in trials]
    for kind in KINDS:
        options = {"osim": str(DATA / "gait" / "gait2392.osim")} if kind == "hill" else {}
        errors = {}
        for drift in (False, True, None):
            calibration = Calibration(
                kind, Electrodes(None, muscles), torques, angles, options, drift=drift
            )
            errors[drift] = [
                s["nrmse"] for s in calibration.cross_validate(recordings)["torques"].values()
            ]
        result = "{:.3f} / {:.3f}; drift off {:.3f} / {:.3f}, on {:.3f} / {:.3f}".format(
            *errors[None], *errors[False], *errors[True]
        )
        if kind in MARKS:
            report(
                f"{kind}, ankle / knee",
                result,
                "≤ {} / {}".format(*MARKS[kind]),
                all(np.less_equal(errors[None], MARKS[kind])),
            )
        else:
            print(f"     {kind}, ankle / knee: {result}")


def auto_on_walks() -> None:
    walks = [DATA / "gait" / name for name in ("walk36", "walk45")]
    errors = []
    for seen, unseen in (walks, walks[::-1]):
        model = controllerd.fit("auto", seen, emg=EMG, angle=ANGLES, torque=MOMENTS, envelope=True)
        errors.append([s["nrmse"] for s in controllerd.evaluate(model, unseen).values()])
    ankle, knee = np.mean(errors, axis=0)
    met = ankle <= 0.06 and knee <= 0.075
    report("auto, ankle / knee", f"{ankle:.3f} / {knee:.3f}", "≤ 0.06 / 0.075", met)


def subsets() -> None:
    rng, count = np.random.default_rng(0), 15_000
    envelopes = rng.beta(1, 4, (count, 12))
    trial = Recording(
        "synthetic",
        100,
        np.arange(count) / 100,
        envelopes,
        np.empty((count, 0)),
        envelopes @ rng.normal(size=(12, 2)),
    )
    muscles, torques = (
        [Source(name=n) for n in names] for names in (normative_arm.MUSCLES, normative_arm.RANGES)
    )
    calibration = Calibration("linear", Electrodes(None, muscles), torques)
    began = time.perf_counter()
    rows = compare_subsets(calibration, [trial])
    middle = time.perf_counter()
    for _ in range(20):
        calibration.cross_validate([trial])
    ours, each = middle - began, (time.perf_counter() - middle) / 20
    result = f"{ours:.2f} s, {len(rows) * each / ours:.0f}× faster than as many calibrations"
    report(f"{len(rows)} subsets, 150 s", result, "≤ 10 s", ours <= 10)


def main() -> None:
    if (DATA / "gait").is_dir():
        with warnings.catch_warnings(action="ignore"):
            walks()
            auto_on_walks()
    else:
        print("no gait recordings under CONTROLLERD_TEST_DATA")
    subsets()
