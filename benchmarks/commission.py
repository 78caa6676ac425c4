"""`commission` on random twins whose profiles are wrong, and then `assist` with its gains."""

import os
import sys
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import report
from commission_trials import LAYOUTS, assisted, commissioned, document, on_mujoco, random_twin
from controllerd.config.profile import Profile
from controllerd.myoprocessors.model import Model
from controllerd.protocols.self_calibration import calibrate_simulated
from controllerd.settings import validated

FIRST_SEED = 2000
"""Seeds below this one were used in development."""
TWINS = int(os.environ.get("TWINS", "100"))
MUJOCO_PLANTS = 6
ASSIST_S = 6.0


@cache
def wearer_model(joints: tuple[str, ...]) -> Model:
    """A model belongs to a person, so one serves every robot that has these joints."""
    return calibrate_simulated(validated(Profile, document(joints, dict(LAYOUTS)[joints])))


def trial(seed: int) -> dict[str, Any]:
    data = random_twin(seed)
    wired = data["simulation"]["devices"]["sim"]["reversed"]
    # Only a weight shows a force sensor's sign. All the other twins get what `--yes` does.
    outcome = commissioned(data, has_hands=any(name.startswith("force") for name in wired))
    row = {"speed": float(np.abs(outcome.speed_deg_s).max()), "error": outcome.error}
    if outcome.result:
        profile = outcome.profile
        faults, ringing_s = assisted(profile, wearer_model(tuple(profile.joints)), ASSIST_S)
        row |= outcome.errors() | {"faults": faults, "ringing_s": ringing_s}
        row["named"] = sorted(outcome.result.found.reversed) == sorted(wired)
    print(f"     {seed} {data['name']}, {data['robot']['sensor']}, {wired}: {row}", flush=True)
    return row | {"wired": len(wired)}


def mujoco_trial(seed: int) -> bool:
    """MuJoCo's elbow, up to 3 times off its profile. Then its wearer curls under `assist`."""
    from myo_trials import ringing_n, trial  # needs `tests/lab` on the path

    mass, inertia, friction = 3 ** np.random.default_rng(seed).uniform(-1, 1, 3)
    wired = [[], ["encoder.elbow"], ["command.elbow"]][seed % 3]
    plant: dict[str, Any] = {
        "mass_factor": mass,
        "inertia_factor": inertia,
        "friction_factor": friction,
    }
    for name in wired:
        mirror_deg = 8 if name.startswith("encoder") else 0  # where the empty link starts
        plant["lie"] = {"channel": name, "kind": "reversed", "mirror_deg": mirror_deg}
    result, truth = on_mujoco(**plant)
    if isinstance(result, str):
        print(f"     MuJoCo {seed}: {result}")
        return False
    changes = {change.key: change.new for change in result.changes}
    worn = trial("assist", 1 + ASSIST_S, changes=changes, load_kg=1.5, **plant)
    found = result.identified
    row = {
        "named": result.found.reversed == wired,
        "weight": abs(found["mass_kg"] * found["com_m"] / (1.65 * 0.115 * mass) - 1),
        "friction": abs(found["friction_nm"] / (0.6 * friction) - 1),
        "speed": 1000 * np.abs(np.diff(truth.link_deg)).max(),
        "fault": worn.fault,
        "ringing_n": ringing_n(worn)[2000:-300].max(),
    }
    print(f"     MuJoCo {seed}, {wired}: {row}", flush=True)
    is_right = row["named"] and row["weight"] < 0.1 and row["friction"] < 0.2
    return bool(is_right and row["speed"] < 120 and not row["fault"] and row["ringing_n"] < 5)


def main() -> None:
    sys.path.append(str(Path(__file__).parents[1] / "tests" / "lab"))
    passed = sum(mujoco_trial(seed) for seed in range(FIRST_SEED, FIRST_SEED + MUJOCO_PLANTS))
    report(
        "MuJoCo plants within every target",
        f"{passed} of {MUJOCO_PLANTS}",
        "all",
        passed == MUJOCO_PLANTS,
    )

    rows = [trial(seed) for seed in range(FIRST_SEED, FIRST_SEED + TWINS)]
    done = [row for row in rows if not row["error"]]

    def count(measure: str, passed: int) -> None:
        report(measure, f"{passed} of {TWINS} simulated twins", "all", passed == TWINS)

    channels = sum(row["wired"] for row in rows)
    count(f"named exactly the reversed channels ({channels})", sum(row["named"] for row in done))
    for key, most in (("weight", 0.1), ("friction", 0.2), ("viscous", 0.2)):
        worst = max(row[key] for row in done)
        report(f"worst error in {key}", f"{worst:.1%}", f"{most:.0%}", worst < most)
    fastest = max(row["speed"] for row in rows)
    report("fastest true speed", f"{fastest:.0f} °/s", "under 120", fastest < 120)
    count("assisted with no fault", sum(not row["faults"] for row in done))
    count("assisted with no ringing", sum(row["ringing_s"] == 0 for row in done))
