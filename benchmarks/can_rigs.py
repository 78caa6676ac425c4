"""The CAN drivers and BrainFlow in closed loop with the simulated wearer, behind stand-ins."""

import json
import os
import subprocess
import tempfile
import time
import tomllib
from contextlib import suppress
from pathlib import Path
from statistics import median
from typing import Any

import tomlkit

from benchmarks.harness import CONTROLLERD, daemon, report
from benchmarks.loop import SECONDS, peer
from controllerd import client
from controllerd.config.profile import Profile
from controllerd.myoprocessors.model import Model
from controllerd.protocols.wearer_cache import simulated_model
from controllerd.settings import validated

ROUNDS = int(os.environ.get("ROUNDS", "3"))
SETTLE_S = 3.0
# A shared host's stalls are then counted, and do not end the run.
PATIENT = {"safety.max_stall_ms": 500, "safety.max_sensor_age_ms": 200, "emg.max_age_ms": 500}
PATIENT |= {"devices.bus.max_lost_frames": 200}
CHANGES = [f"{key}={value}" for key, value in PATIENT.items()]


def one_run(rig: Any, profile: Path, model: Model) -> dict[str, Any]:
    """The same movements in `transparent` and then in `assist`."""
    cycle_s, found = rig.world.robot.cycle_s, {}
    changes = (*CHANGES, "safety.allow_unsafe_model=true")  # the wearer is a simulated one
    with daemon(
        600, *changes, simulated=False, rig=str(profile), mode="transparent", person=model
    ) as running:
        for mode in ("transparent", "assist"):
            rig.go_home(SETTLE_S - 1)
            time.sleep(SETTLE_S)
            client.request(str(running.socket), "mode", name=mode)
            rig.restart_task()
            time.sleep(cycle_s)
            with rig.lock:
                found[mode] = rig.world.outcomes()
            status = client.request(str(running.socket), "status")
            found[mode]["held"] = (status["state"], status["mode"]) == ("active", mode)
        client.request(str(running.socket), "shutdown")
        return running.summary() | found


def without_brainflow(profile: Path, model: Model) -> dict[str, Any]:
    """The CAN driver alone, with noise for EMG."""
    changes = (*CHANGES, 'devices.emg={"driver": "noise"}', "safety.allow_unsafe_model=true")
    with daemon(
        SECONDS, *changes, simulated=False, rig=str(profile), mode="transparent", person=model
    ) as running:
        return running.summary()


def closed_loop(title: str, rig: Any, profile: Path) -> None:
    checked = validated(Profile, rig.profile)
    (limits,) = checked.joints.values()
    model, runs, quick, empty = simulated_model(checked), [], [], []
    with rig:
        for _ in range(ROUNDS):
            runs.append(one_run(rig, profile, model))
            quick.append(without_brainflow(profile, model))
            empty.append(peer("nanosleep", 80))

    print(f"{title}, simulated, {ROUNDS} rounds:")
    held = sum(run["transparent"]["held"] and run["assist"]["held"] for run in runs)
    report("no fault", f"in {held} of {ROUNDS}", "all", held == ROUNDS)
    work, effort, error = (
        median(run["assist"][key] / run["transparent"][key] for run in runs)
        for key in ("human_work_j", "muscle_rms", "tracking_rmse_deg")
    )
    result = f"work {work:.2f}×, muscle activity {effort:.2f}×, tracking error {error:.2f}×"
    report("assist against transparent", result, "less work and activity", max(work, effort) < 1)
    (low, high), speed = rig.angles_deg, rig.top_speed_deg_s
    within = limits.min_angle_deg <= low and high <= limits.max_angle_deg
    result = f"{low:.0f}° to {high:.0f}°, at up to {speed:.0f}°/s"
    report(
        "the joint's true state", result, "its limits", within and speed <= limits.max_speed_deg_s
    )

    report_lateness("p99 lateness, with BrainFlow's thread", runs, empty)
    report_lateness("p99 lateness, with EMG from no thread", quick, empty)


def report_lateness(title: str, ours: list[dict[str, Any]], empty: list[dict[str, Any]]) -> None:
    a, b = (median(run["lateness_us"]["p99"] for run in runs) for runs in (ours, empty))
    report(title, f"{a:.1f} µs, empty loop {b:.1f} µs: {a / b:.2f}×", "≤ 1×", a <= b)
    a, b = (
        sum(run["missed"] for run in runs) / sum(run["ticks"] + run["missed"] for run in runs)
        for runs in (ours, empty)
    )
    work_us = median(run["compute_us"]["p50"] for run in ours)
    print(f"   median work {work_us:.0f} µs; missed {a:.2%}, empty loop {b:.2%}", flush=True)


def commission(rig: Any, folder: Path) -> Path | None:
    """The whole command, in real time and with a real SIGKILL, on the empty rig."""
    (before := folder / "before.toml").write_text(tomlkit.dumps(rig.profile))
    after = folder / "after.toml"
    command = [CONTROLLERD, "commission", str(before), "--yes", "--json", "-o", str(after)]
    command += ["--socket", str(folder / "socket"), *(f"--set={change}" for change in CHANGES)]
    with rig:
        done = subprocess.run(command, capture_output=True, text=True, preexec_fn=_go_realtime)
    if done.returncode:
        report("commission", done.stderr.strip()[-600:], "succeeds", False)
        return None
    found, true = json.loads(done.stdout), rig.profile["robot"]
    wrong = found["reversed"]
    report("commission: reversed", f"{wrong}", "the motor", wrong == ["command.elbow"])
    report("commission: killed", found["kill_check"], "stops", found["kill_check"] == "stops")
    for key, value in found["identified"].items():
        print(f"   {key}: {value}, and in truth {true.get(key)}")
    print(f"   delay {found['delay_ms']} ms; at up to {rig.top_speed_deg_s:.0f}°/s", flush=True)
    return after


def _go_realtime() -> None:
    with suppress(OSError):
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(60))


def knee(folder: Path) -> None:
    from emulators.can_rigs import CubeMarsKnee

    rig = CubeMarsKnee(folder)
    (profile := folder / "knee.toml").write_text(tomlkit.dumps(rig.profile))
    closed_loop("knee on cubemars", rig, profile)


def elbow(folder: Path) -> None:
    from emulators.can_rigs import CanOpenElbow

    if profile := commission(CanOpenElbow(folder, wearer="none"), folder):
        rig, data = CanOpenElbow(folder), tomllib.loads(profile.read_text())
        data["devices"]["bus"]["channel"] = rig.bus.section["channel"]
        profile.write_text(tomlkit.dumps(data))
        closed_loop("exoskeleton-elbow on canopen, as commissioned", rig, profile)


def main() -> None:
    lab = str(Path(__file__).parents[1] / "tests" / "lab")  # for python-can's way to the stand-ins
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [lab, os.environ.get("PYTHONPATH")]))
    with tempfile.TemporaryDirectory() as folder:
        knee(Path(folder))
        elbow(Path(folder))
