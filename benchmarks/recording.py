"""What recording costs the loop, and how fast a recording replays."""

import itertools
import json
import subprocess
import tempfile
import time
from contextlib import nullcontext
from pathlib import Path
from statistics import median

import numpy as np
import pylsl

from benchmarks.harness import CONTROLLERD, daemon, report, sixteen_channels
from controllerd.config.profile_file import load_profile
from controllerd.hal.lsl_scope import configure_lsl
from controllerd.protocols.simulated_rig import SimulatedRig
from controllerd.remote import Daemon

ROUNDS, SECONDS, PIECE_S, TRIAL_S = 20, 2, 60, 600


def cost(folder: Path) -> None:
    """Turn about in one run, as the host's speed drifts by more than the effect."""
    configure_lsl("machine")
    works: dict[bool, list[float]] = {False: [], True: []}
    missed = dict.fromkeys(works, 0)
    with daemon(4 * ROUNDS * SECONDS + 30) as running:
        rig = Daemon(running.socket)
        source = rig.status()["source_id"].replace("control:", "timing:")
        inlet = pylsl.StreamInlet(pylsl.resolve_byprop("source_id", source)[0])
        inlet.pull_chunk(2 * SECONDS, 10**5)
        for n, recorded in itertools.product(range(ROUNDS), works):
            before = rig.status()["missed"]
            with rig.recording(folder / f"{n}.xdf") if recorded else nullcontext():
                inlet.flush()
                time.sleep(SECONDS)
                works[recorded].append(median(work for _, work in inlet.pull_chunk(0, 10**4)[0]))
            missed[recorded] += rig.status()["missed"] - before
        inlet.close_stream()
    ratio = median(np.divide(works[True], works[False]))
    result = f"{ratio:.2f}× the {1e6 * median(works[False]):.0f} µs of unrecorded ticks"
    report("median work", result, "≤ 1.1×", ratio <= 1.1)
    measure = f"missed ticks in {ROUNDS} recordings of {SECONDS} s, with their starts and stops"
    result = f"{missed[True]}, unrecorded {missed[False]}"
    report(measure, result, "no more", missed[True] <= missed[False])


def recorded_piece(folder: Path, seconds: float = PIECE_S) -> Path:
    """Assistance, with 16 channels of EMG."""
    change, model = sixteen_channels()
    rig = SimulatedRig(
        load_profile("exoskeleton", {"emg.muscles": json.loads(change.partition("=")[2])}), model
    )
    rig.send("record", action="start", path=str(piece := folder / f"piece-{seconds}.xdf"))
    rig.select("assist")
    rig.run(seconds)
    rig.send("record", action="stop")
    return piece


def replay(folder: Path) -> None:
    for seconds in (PIECE_S, TRIAL_S):
        command, speeds = [CONTROLLERD, "replay", str(recorded_piece(folder, seconds))], []
        for _ in range(3):
            began = time.monotonic()
            subprocess.run(command, stdout=subprocess.DEVNULL, check=True)
            speeds.append(seconds / (time.monotonic() - began))
        measure = f"replay of {seconds} s of 16 channels, start-up included"
        report(measure, f"{median(speeds):.1f}× real time", "≥ 30×", median(speeds) >= 30)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for part in (cost, replay):
            part(Path(folder))
