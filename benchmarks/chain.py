"""Robots that are described as a chain: the work that `assist` saves."""

from benchmarks.harness import report, spread
from chain_trials import NO_SENSOR
from controllerd.config.profile import Profile
from controllerd.config.profile_file import load_profile
from controllerd.protocols.self_calibration import calibrate_simulated
from controllerd.protocols.simulated_rig import simulate, with_simulator

PEOPLE = 3


def saved(profile: Profile, seed: int) -> tuple[float, list[str]]:
    """In per cent, with any faults."""
    profile = with_simulator(profile, seed=seed)
    model = calibrate_simulated(profile)
    plain, helped = (simulate(profile, model, mode, 25, 25) for mode in ("transparent", "assist"))
    faults = plain["faults"] + helped["faults"]
    return 100 * (1 - helped["human_work_j"] / plain["human_work_j"]), faults


def main() -> None:
    for title, profile, least in (
        ("knee", load_profile("knee"), 20),
        ("an elbow with no force sensor", load_profile("exoskeleton-elbow", NO_SENSOR), 15),
    ):
        shares, faults = zip(*(saved(profile, seed) for seed in range(PEOPLE)), strict=True)
        result = f"{spread(shares, '.0f')} %, {sum(map(len, faults))} faults"
        report(
            f"{title}, work saved", result, f"≥ {least} %", min(shares) >= least and not any(faults)
        )
