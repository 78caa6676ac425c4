"""Each assist mode against `transparent`, on simulated wearers that no gain was tuned on."""

from concurrent.futures import ProcessPoolExecutor
from typing import Any

from benchmarks.auto import AUTO
from benchmarks.harness import report, spread
from controllerd.config.profile_file import load_profile
from controllerd.protocols.self_calibration import calibrate_simulated
from controllerd.protocols.simulated_rig import PRACTICE_S, SCORED_S, simulate, with_simulator

SEEDS = range(10)
WITH_AUTO = "assist, with auto"
WORK_SAVED = {"assist": 35, "assist-gravity": 15}


def wearer(seed: int) -> dict[tuple[str, float], dict[str, Any]]:
    profile = with_simulator(load_profile("exoskeleton"), seed=seed)
    model = calibrate_simulated(profile)
    with_auto = with_simulator(load_profile("exoskeleton", AUTO), seed=seed)
    assisted = simulate(with_auto, calibrate_simulated(with_auto), "assist", SCORED_S, PRACTICE_S)
    return {(WITH_AUTO, PRACTICE_S): assisted} | {
        (mode, practice): simulate(profile, model, mode, SCORED_S, practice)
        for mode in ("transparent", *WORK_SAVED)
        for practice in (PRACTICE_S, 0)
    }


def main() -> None:
    with ProcessPoolExecutor() as pool:
        people = list(pool.map(wearer, SEEDS))

    def ratios(mode: str, practice: float, key: str) -> list[float]:
        return [p[mode, practice][key] / p["transparent", practice][key] for p in people]

    error = [person["transparent", PRACTICE_S]["tracking_rmse_deg"] for person in people]
    print(
        f"Simulated, mean and range of {len(SEEDS)} seeds; transparent errs {spread(error, '.2f')}°"
    )
    for mode, target in (WORK_SAVED | {WITH_AUTO: WORK_SAVED["assist"]}).items():
        for practice in (PRACTICE_S, 0) if mode in WORK_SAVED else (PRACTICE_S,):
            saved = [100 * (1 - ratio) for ratio in ratios(mode, practice, "human_work_j")]
            error = ratios(mode, practice, "tracking_rmse_deg")
            work, tracking = f"{spread(saved, '.1f')} %", f"{spread(error, '.2f')}×"
            if practice:
                report(f"{mode}, work saved", work, f"≥ {target} %", min(saved) >= target)
                report(f"{mode}, tracking error", tracking, "≤ 1.5×", max(error) <= 1.5)
            else:
                print(f"     with no practice: work saved {work}, tracking error {tracking}")
    faults = [fault for person in people for run in person.values() for fault in run["faults"]]
    report("faults", str(faults or 0), "0", not faults)
