"""The NLMap fit against a genetic search over the same shape factors, on the same data."""

import time

import numpy as np
from scipy.optimize import differential_evolution

from benchmarks.harness import DATA, report
from controllerd.calibration.recording import read_recording, sources
from controllerd.compiled import Array
from controllerd.files.trial import Trial
from controllerd.myoprocessors.base import Example, Problem
from controllerd.myoprocessors.nlmap import SHAPE_BOUNDS, NLMap, activations

MEMBERS = 200


def example() -> Example:
    folder = DATA / "gait" / "walk36"
    if folder.is_dir():
        trial = Trial(folder)
        torques = sources(trial, "ankle_angle_r_moment,knee_angle_r_moment")
        walk = read_recording(trial, "1", sources(trial, "emgFilt:*"), (), torques)
        return Example(walk.emg.clip(0), walk.angles, walk.torques, walk.rate_hz)
    print("   no gait recording under CONTROLLERD_TEST_DATA; using synthetic data")
    rng = np.random.default_rng(0)
    envelopes = rng.beta(1, 4, (6000, 9))
    torque = activations(rng.uniform(-3, 0, 9), envelopes) @ rng.normal(0, 30, (9, 2))
    return Example(envelopes, np.empty((6000, 0)), torque + rng.normal(0, 3, (6000, 2)), 100)


def main() -> None:
    data = example()
    muscles = data.envelopes.shape[1]

    def cost(factors: Array) -> float:
        """With our own kernel and normal equations, so that only the search differs."""
        a = activations(factors, data.envelopes)
        gains = np.linalg.lstsq(a.T @ a, a.T @ data.torques)[0]
        return float(np.sum((a @ gains - data.torques) ** 2))

    cost(np.full(muscles, -1.0))
    began = time.perf_counter()
    ours = cost(np.array(NLMap.fit(Problem([data])).shape_factors))
    middle = time.perf_counter()
    bounds, popsize = [SHAPE_BOUNDS] * muscles, round(MEMBERS / muscles)
    theirs = differential_evolution(cost, bounds, popsize=popsize, seed=0)
    a, b = middle - began, time.perf_counter() - middle
    report(
        "time", f"{a * 1e3:.0f} ms, genetic {b:.2f} s: {b / a:.0f}× faster", "≥ 25×", b >= 25 * a
    )
    excess = 100 * (ours / theirs.fun - 1)
    report("cost", f"{excess:+.4f} % against the genetic search", "≤ 0.1 %", excess <= 0.1)
