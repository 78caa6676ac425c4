"""What each rig must show in closed loop, on simulated wearers that no gain was tuned on."""

import itertools
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

import rig_trials
from benchmarks.harness import report, simulated_model, spread
from controllerd.config.profile_file import load_profile
from rig_trials import HARDSHIPS, RIGS, rig_in, scored

SEEDS = range(4)
GAINS = (0.5, 1.0, 2.0)


def wearer(seed: int) -> dict[str, Any]:
    def run(rig: str, mode: str, changes: Any = None, cycles: int = 2, **scene: Any) -> Any:
        simulated = rig_in(rig, simulated_model(rig, seed), mode, changes, seed=seed, **scene)
        cycle = simulated.world.robot.cycle_s
        outcomes, control = scored(simulated, cycles * cycle, cycle)
        found["faults"] += [f"{rig} {mode}: {fault}" for fault in simulated.faults]
        return outcomes | outcomes["muscles"], control

    found: dict[str, Any] = {"faults": []}
    for speed in (35.0, 70.0):
        alone, helped = (run("exosuit", m, speed_deg_s=speed)[0] for m in ("transparent", "assist"))
        found[f"exosuit at {speed:.0f} °/s, biceps cut (%)"] = 100 * (
            1 - helped["biceps_long"] / alone["biceps_long"]
        )
        found[f"exosuit at {speed:.0f} °/s, tracking r²"] = helped["tracking_r2"]

    model = simulated_model("manipulandum", seed)
    handle, muscle = rig_trials.virtual_muscle_forces(model, seed=seed)
    found["manipulandum, force error (%)"] = (
        100 * np.linalg.norm(handle - muscle) / np.linalg.norm(muscle)
    )
    alone, helped = (
        run("manipulandum", m)[0]["triceps_lateral"] for m in ("transparent", "virtual-muscle")
    )
    found["manipulandum, triceps cut (%)"] = 100 * (1 - helped / alone)
    force, pushed, _ = rig_trials.hold_deflection(model, seed=seed)
    found["manipulandum, hold (kN/m)"] = force / pushed[:, 0].mean() / 1000

    control = run("sma-elbow", "passive", wearer="limp")[1]
    found["sma-elbow, passive error (°)"] = np.degrees(
        np.sqrt(np.mean((control["angle"] - control["reference"]) ** 2))
    )
    for mode in ("transparent", "active"):
        found[f"sma-elbow, {mode} reaches (°)"] = np.degrees(
            run("sma-elbow", mode, cycles=0)[1]["angle.elbow"].max()
        )

    for load_kg in (0.0, 2.3, 4.6):
        alone, control = run("mr-orthosis", "transparent", cycles=1, load_kg=load_kg)
        conditions = {f"gain {gain}": ("assist", {"assist.gain": gain}) for gain in GAINS}
        for name, (mode, changes) in (
            {"gravity": ("gravity", {"gravity.load_kg": load_kg / 2})} | conditions
        ).items():
            helped = run("mr-orthosis", mode, changes, cycles=1, load_kg=load_kg)[0]
            found[f"mr-orthosis, {load_kg} kg, {name}, biceps cut (%)"] = 100 * (
                1 - helped["biceps_long"] / alone["biceps_long"]
            )
        if load_kg:
            errors = rig_trials.forward_errors_deg(control, load_kg)
            found |= {
                f"mr-orthosis, {load_kg} kg, angle error {k} (°)": e
                for k, e in zip(("told", "untold"), errors, strict=True)
            }

    control = run("paddle", "position", cycles=0)[1]
    for name, end in (("rest", 4), ("weak", 7), ("strong", 9.6)):
        found[f"paddle, {name} (°)"] = np.degrees(control.between(end - 1.5, end)["angle"].mean())

    alone = run("exoskeleton", "transparent")[0]
    for mode in ("proportional", "integral", "impedance", "arm-support"):
        helped = run("exoskeleton", mode, cycles=4)[0]
        found[f"exoskeleton, {mode}, work saved (%)"] = 100 * (
            1 - helped["human_work_j"] / alone["human_work_j"]
        )
        found[f"exoskeleton, {mode}, tracking error (°)"] = helped["tracking_rmse_deg"]

    for rig in RIGS:
        model = simulated_model(rig, seed)
        for mode, hardship in itertools.product(load_profile(rig).modes, HARDSHIPS):
            faults = rig_trials.hardship_faults(rig, model, mode, hardship, 7, seed=seed)
            found["faults"] += [f"{rig} {mode}, {hardship}: {fault}" for fault in faults]
        found["faults"] += rig_trials.switches_at_full_effort(rig, model, seed=seed)[0].faults
    return found


def main() -> None:
    with ProcessPoolExecutor() as pool:
        people = list(pool.map(wearer, SEEDS))
    faults = [
        f"seed {seed}, {f}" for seed, p in zip(SEEDS, people, strict=True) for f in p.pop("faults")
    ]
    print(f"Simulated, mean and range of {len(SEEDS)} seeds")
    for measure in people[0]:
        values = [person[measure] for person in people]
        result, least = spread(values, ".3g"), 0.9 if "r²" in measure else 35
        if measure.startswith("exosuit"):
            report(measure, result, f"≥ {least}", min(values) >= least)
        else:
            print(f"     {measure}: {result}")
    report("faults, with every hardship and switch too", "; ".join(faults) or "0", "0", not faults)
