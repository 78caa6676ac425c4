"""Profiles straight from URDF files: `assist` against `transparent`, on the twin.

URDF_CASES=3,4 runs only those rows.
"""

import os
import re
import tempfile
from pathlib import Path
from typing import NamedTuple

from benchmarks.harness import report
from controllerd.config.profile_file import load_profile
from controllerd.protocols.self_calibration import calibrate_simulated
from controllerd.protocols.simulated_rig import cycle_s, simulate, with_simulator
from controllerd.urdf.profile import draft_profile

EXAMPLES = Path(__file__).parents[1] / "examples" / "urdf"
LEG = "{0}_hip_joint=hip,{0}_knee_joint=knee,{0}_ankle_joint=ankle"
TWO = "shoulder_flexion=shoulder,elbow_flexion=elbow"
THREE = f"{TWO},wrist_flexion=wrist"
OTHERS = "shoulder_abduction=shoulder,shoulder_rotation=shoulder,pronation=wrist"
RIGS = {
    "knee": ("knee", "knee_joint=knee"),
    "standing knee": ("legs", "left_knee_joint=knee"),
    "ankle": ("legs", "right_ankle_joint=ankle"),
    "left leg": ("legs", LEG.format("left")),
    "right leg": ("legs", LEG.format("right")),
    "elbow": ("arm", "elbow_flexion=elbow"),
    "two-joint arm": ("arm", TWO),
    "three-joint arm": ("arm", THREE),
    "spatial arm": ("arm", f"{TWO},shoulder_abduction=shoulder"),
    "seven-joint arm": ("arm", f"{THREE},{OTHERS},wrist_deviation=wrist"),
}
WORK_SAVED = 15


class Case(NamedTuple):
    rig: str
    sensor: str = "joint-torque"
    weight: float = 1.0
    """Times every mass and inertia of the example."""
    up: str = "z"


CASES = [
    Case("knee"),
    Case("left leg"),
    Case("three-joint arm"),
    Case("seven-joint arm"),
    Case("knee", weight=0),
    Case("right leg", weight=3),
    Case("three-joint arm", weight=0.15),
    Case("standing knee", "force"),
    Case("two-joint arm", "force"),
    Case("elbow", "none"),
    Case("left leg", "none", 0.3),
    Case("ankle"),
    Case("elbow", up="y"),
    Case("spatial arm"),
]


def compare(case: Case, seed: int, folder: Path) -> None:
    """A round of practice, and then a round that is scored."""
    example, joints = RIGS[case.rig]
    urdf, written = folder / "robot.urdf", folder / "robot.toml"
    urdf.write_text(
        re.sub(
            r'( value| i[xyz]{2})="(.*?)"',
            lambda found: f'{found[1]}="{float(found[2]) * case.weight}"',
            (EXAMPLES / f"{example}.urdf").read_text(),
        )
    )
    written.write_text(draft_profile(urdf, joints, "robot", case.sensor, case.up).text)
    profile = with_simulator(load_profile(str(written)), seed=seed)
    model = calibrate_simulated(profile)
    cycle = cycle_s(profile, model)
    alone, helped = (simulate(profile, model, m, cycle, cycle) for m in ("transparent", "assist"))
    saved = 100 * (1 - helped["human_work_j"] / alone["human_work_j"])
    faults = alone["faults"] + helped["faults"]
    report(
        f"{case.rig}, {case.sensor}, {case.weight:g}× weight, {case.up} up, seed {seed}",
        f"saves {saved:.0f} % of {alone['human_work_j']:.0f} J, errs "
        f"{helped['tracking_rmse_deg']:.1f}° for {alone['tracking_rmse_deg']:.1f}°, "
        f"faults {faults or 0}",
        f"≥ {WORK_SAVED} %, no fault",
        saved >= WORK_SAVED and not faults,
    )


def main() -> None:
    print("Simulated, with another wearer for each row")
    rows = os.environ.get("URDF_CASES")
    with tempfile.TemporaryDirectory() as folder:
        for row in map(int, rows.split(",")) if rows else range(len(CASES)):
            compare(CASES[row], row + 1, Path(folder))
