"""Whether `auto` is fit for the loop: its cost, and a return visit of the simulated wearer."""

import time
from dataclasses import replace

import numpy as np

from benchmarks.harness import report, spread
from controllerd.calibration.fit import Calibration
from controllerd.calibration.predict import predict, scores_of
from controllerd.calibration.recording import Recording
from controllerd.config.profile_file import load_profile
from controllerd.myoprocessors.model import Model
from controllerd.protocols.person import fitted
from controllerd.protocols.self_calibration import record_calibration
from controllerd.protocols.simulated_rig import with_simulator

TRIALS, RETURNS, STEPS = 10, 5, 20_000
AUTO = {"calibration.myoprocessor": "auto"}


def step_us(model: Model) -> float:
    """Of one call from Python, with one sample."""
    myoprocessor = model.myoprocessor(1000)
    rows = (np.full((1, len(part)), 0.3) for part in (model.muscles, model.angles, model.torques))
    arguments = tuple(rows)
    myoprocessor.run(*arguments)
    began = time.process_time()
    for _ in range(STEPS):
        myoprocessor.run(*arguments)
    return 1e6 * (time.process_time() - began) / STEPS


def timed(calibration: Calibration, trials: list[Recording]) -> tuple[Model, float]:
    began = time.process_time()
    return fitted(calibration, trials), time.process_time() - began


def error(model: Model, trials: list[Recording]) -> float:
    scores = scores_of(model, trials, [predict(model, trial) for trial in trials])
    return float(np.mean([each["nrmse"] for each in scores.values()]))


def main() -> None:
    # Each load gives two trials of 15 s.
    loads = {"calibration.loads_kg": [0.0] * (TRIALS // 2 + 2)}
    profile = with_simulator(load_profile("exoskeleton", AUTO | loads), seed=0)
    calibration, trials = record_calibration(profile)
    first, short, unseen = trials[:TRIALS], trials[TRIALS:-2], trials[-2:]
    fitted(calibration, short)  # compiles
    model, seconds = timed(calibration, first)
    peer, peer_s = timed(replace(calibration, kind="nlmap", max_delay_ms=None), first)
    ours, theirs = step_us(model), step_us(peer)
    print(f"Simulated, 8 channels at 2 kHz and 2 angles; auto chose {model.kind}")
    report("fit of 150 s", f"{seconds:.1f} s, beside NLMap's {peer_s:.1f}", "≤ 20 s", seconds <= 20)
    report("a step", f"{ours:.1f} µs, beside NLMap's {theirs:.1f}", "≤ 15 µs", ours <= 15)

    rng, full, rest = np.random.default_rng(0), error(model, unseen), calibration.electrodes.rest
    assert rest
    before, after = [], []
    for _ in range(RETURNS):
        gains = 2 ** rng.uniform(-1, 1, len(model.muscles))
        resting, *today = (replace(t, emg=t.emg * gains) for t in (rest, *short, *unseen))
        adapted = Calibration.of_a_return(model, resting, None).fit(today[:-2])
        before.append(error(model, today[-2:]) / full)
        after.append(error(adapted, today[-2:]) / full)
    result = f"{spread(after, '.2f')}×; unadapted {spread(before, '.2f')}×"
    report(
        "new gains, adapted on 30 s, over a full calibration", result, "≤ 1.1×", max(after) <= 1.1
    )
