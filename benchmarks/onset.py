"""From EMG to command on the simulated wearer, each onset at 10 % of its slope's peak.

The EMG's onset is taken from the neural drive that scales it, which has no noise and no delay, so
the 14.5 ms of the amplifier and card count against us. The arm is clamped and force feedback is
off, so that the command shows the EMG's path and not the force sensor's noise.
"""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.harness import report
from controllerd.calibration.response import RIG_DELAY_MS
from controllerd.compiled import Array
from controllerd.config.profile_file import load_profile
from controllerd.dsp.chain import Chain
from controllerd.myoprocessors.model import Model
from controllerd.protocols.person import fitted
from controllerd.protocols.self_calibration import record_calibration
from controllerd.protocols.simulated_rig import SimulatedRig
from controllerd.simulation import tasks

POSE = (0.7, 1.2)
PULSES, REST_MS, PULSE_MS, BEFORE_MS = 140, 1000, 400, 100
QUICK = Chain(low_pass_hz=5, low_pass_order=2, band_pass_order=2)
OPEN_LOOP: dict[str, Any] = {
    f"transparent.{key}": 0 for key in ("kp", "ki_per_s", "friction_share")
}
OPEN_LOOP |= {"assist.damping_nm_s_rad": 0, "assist.dead_zone_nm": 0}


def onset(values: Array) -> int:
    slope = np.diff(values)
    return int(np.argmax(slope > 0.1 * slope.max()))


def delays_ms(model: Model) -> Array:
    rig = SimulatedRig(
        load_profile("exoskeleton", OPEN_LOOP | {"emg.chain": model.model_dump()["chain"]}), model
    )
    rig.world.wearer.begin(itertools.repeat(tasks.Move(POSE, 1.5, 1.0)))
    rig.run(2)
    rig.world.robot.clamp(True)
    rig.select("assist")
    rest = tasks.Move(POSE, REST_MS / 1000, relaxed=True)
    pushes = (
        tasks.Move(POSE, PULSE_MS / 1000, push_nm=(nm, nm / 2))
        for nm in np.random.default_rng(0).uniform(8, 20, PULSES + 1)
    )
    rig.world.wearer.begin(move for push in pushes for move in (rest, push))
    delays = []
    for _ in range(PULSES):
        rig.run((REST_MS - BEFORE_MS) / 1000)
        drive, command = np.empty((2, BEFORE_MS + PULSE_MS))
        for ms in range(len(drive)):
            drive[ms] = rig.world.wearer.drive(rig.world.steps - 1).sum()
            rig.run(0.001)
            command[ms] = rig.controller.command[0]
        delays.append(onset(command) - onset(drive))
    if rig.faults:
        raise RuntimeError(rig.faults[0])
    return np.array(delays)


def slowest_ms(model: Model) -> float:
    """Of 95 % of the onsets. One before the EMG's is noise, and counts as a miss."""
    delays = delays_ms(model)
    return float(np.percentile(np.where(delays > 0, delays, PULSE_MS), 95, method="higher"))


def main() -> None:
    calibration, trials = record_calibration(load_profile("exoskeleton"))
    models = {
        "NLMap after the default chain": calibration.run(trials),
        "NLMap after an order-2, 5 Hz low-pass": calibration.with_chain(QUICK).run(trials),
        "auto": fitted(replace(calibration, kind="auto", max_delay_ms=RIG_DELAY_MS), trials),
    }
    print(f"Simulated, 95 % of {PULSES} onsets")
    for name, model in models.items():
        ms, error = (
            slowest_ms(model),
            np.mean([s["nrmse"] for s in model.scores["torques"].values()]),
        )
        result = f"{ms:.0f} ms, at an NRMSE of {error:.3f}"
        if "default" in name:
            print(f"     {name}: {result}")
        else:
            report(name, result, "≤ 30 ms", ms <= 30)
