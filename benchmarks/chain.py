"""Robots that are described as a chain: the tick's cost by their joints, and the work saved."""

import time
from statistics import median

from benchmarks.harness import report, spread
from chain_trials import ARM, NO_SENSOR, WHOLE_ARM, chain_profile
from controllerd.config.profile import Profile
from controllerd.config.profile_file import load_profile
from controllerd.protocols.self_calibration import calibrate_simulated
from controllerd.protocols.simulated_rig import SimulatedRig, simulate, with_simulator

ROUNDS, ROUND_S, PEOPLE = 20, 0.2, 3


def timed(joints: tuple[str, ...]) -> tuple[SimulatedRig, list[int]]:
    """A rig in `assist`, with two electrodes a joint, and a list that gets each tick's work."""
    profile = chain_profile(joints)
    # The brief calibration leaves some of 14 muscles idle, and only the time counts here.
    safety = profile.safety.model_copy(update={"allow_unsafe_model": True})
    profile = profile.model_copy(update={"safety": safety})
    rig, work_ns = SimulatedRig(profile, calibrate_simulated(profile)), []
    rig.select("assist")
    rig.run(1)
    tick = rig.controller.tick

    def timed_tick(index: int, now: float) -> None:
        began = time.perf_counter_ns()
        tick(index, now)
        work_ns.append(time.perf_counter_ns() - began)

    rig.controller.tick = timed_tick  # type: ignore[method-assign]
    return rig, work_ns


def saved(profile: Profile, seed: int) -> tuple[float, list[str]]:
    """In per cent, with any faults."""
    profile = with_simulator(profile, seed=seed)
    model = calibrate_simulated(profile)
    plain, helped = (simulate(profile, model, mode, 25, 25) for mode in ("transparent", "assist"))
    faults = plain["faults"] + helped["faults"]
    return 100 * (1 - helped["human_work_j"] / plain["human_work_j"]), faults


def main() -> None:
    rigs = [timed(ARM[:2]), timed(WHOLE_ARM)]
    for _ in range(ROUNDS):
        for rig, _work in rigs:
            rig.run(ROUND_S)
    assert not any(rig.faults for rig, _ in rigs)
    two, seven = (median(work_ns) / 1000 for _, work_ns in rigs)
    result = f"{seven:.0f} µs against {two:.0f} µs: {seven / two:.2f}×"
    report("median work, 7 joints over 2", result, "≤ 2×", seven <= 2 * two)

    for title, profile, least in (
        ("knee", load_profile("knee"), 20),
        ("an elbow with no force sensor", load_profile("exoskeleton-elbow", NO_SENSOR), 15),
    ):
        shares, faults = zip(*(saved(profile, seed) for seed in range(PEOPLE)), strict=True)
        result = f"{spread(shares, '.0f')} %, {sum(map(len, faults))} faults"
        report(
            f"{title}, work saved", result, f"≥ {least} %", min(shares) >= least and not any(faults)
        )
