"""Makes the simulated trials in examples/sample, which the README and the first tutorial use."""

from pathlib import Path

from controllerd.calibration.recording import Recording
from controllerd.config.profile_file import load_profile
from controllerd.protocols.self_calibration import record_calibration

FOLDER = Path(__file__).parents[1] / "examples" / "sample"
RATE_HZ, SECONDS = 1000, 10
TORQUE_EVERY = 10
"""The torque is smooth, so every tenth row is enough and keeps the files small."""


def as_csv(trial: Recording) -> str:
    lines = ["Simulated by controllerd: no person was recorded"]
    lines.append("time (s),biceps (uV),triceps (uV),elbow (N.m)")
    for n in range(SECONDS * RATE_HZ):
        biceps, triceps = 1e6 * trial.emg[n]
        torque = "" if n % TORQUE_EVERY else f"{trial.torques[n, 0]:.2f}"
        lines.append(f"{n / RATE_HZ:g},{biceps:.0f},{triceps:.0f},{torque}")
    return "\n".join(lines) + "\n"


def main() -> None:
    changes = {"emg.muscles": ["biceps", "triceps"], "simulation.devices.sim.emg_rate_hz": RATE_HZ}
    _, trials = record_calibration(load_profile("exoskeleton-elbow", changes))
    for number, trial in enumerate(trials, 1):
        (FOLDER / f"trial{number}.csv").write_text(as_csv(trial))
