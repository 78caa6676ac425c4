"""What recording costs the loop, and how fast recordings and text files are read."""

import itertools
import json
import os
import subprocess
import tempfile
import time
import timeit
from contextlib import nullcontext
from pathlib import Path
from statistics import median

import numpy as np
import pylsl

from benchmarks.harness import CONTROLLERD, daemon, report, sixteen_channels
from controllerd.config.profile_file import load_profile
from controllerd.files import xdf_chunks as xdf
from controllerd.files.trial import Trial
from controllerd.hal.lsl_scope import configure_lsl
from controllerd.protocols.simulated_rig import SimulatedRig
from controllerd.recording.session import load_session
from controllerd.remote import Daemon

ROUNDS, SECONDS, PIECE_S = 20, 2, 60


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


def timed(*arguments: object) -> tuple[float, float]:
    """A whole command's seconds, and its peak memory in MB."""
    began = time.monotonic()
    process = subprocess.Popen([CONTROLLERD, *map(str, arguments)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, arguments
    return time.monotonic() - began, usage.ru_maxrss * 1024 / 1e6


def repeated(piece: Path, path: Path, times: int) -> Path:
    """A long recording: the piece's samples over and over, on a clock that goes on."""
    session = load_session(piece)
    with path.open("wb") as file:
        file.write(xdf.file_header())
        layouts = {name: session.header.layouts[name] for name in session.streams}
        for name, layout in layouts.items():
            file.write(
                xdf.stream_header(
                    layout.number, name, "", layout.channels, layout.rate_hz, session.header.about
                )
            )
        for n in range(times):
            for name, trace in session.streams.items():
                rows = np.column_stack([trace.values, trace.time + n * PIECE_S])
                rows[:, 0] += n * len(rows) * ("tick" in trace)
                file.writelines(
                    xdf.samples(layouts[name].number, part)
                    for part in np.array_split(rows, 10 * PIECE_S)
                )
    return path


def reading(folder: Path) -> None:
    change, model = sixteen_channels()
    rig = SimulatedRig(
        load_profile("exoskeleton", {"emg.muscles": json.loads(change.partition("=")[2])}), model
    )
    rig.send("record", action="start", path=str(piece := folder / "piece.xdf"))
    rig.select("assist")
    rig.run(PIECE_S)
    rig.send("record", action="stop")
    speed = PIECE_S / timed("replay", piece)[0]
    report(
        f"replay of {PIECE_S} s of 16 channels, start-up included",
        f"{speed:.1f}× real time",
        "≥ 10×",
        speed >= 10,
    )
    (short, _), (long, memory) = (
        timed("report", repeated(piece, folder / f"long{n}.xdf", n)) for n in (15, 60)
    )
    report("report of an hour", f"{memory:.0f} MB", "< 1,000 MB", memory < 1000)
    report(
        "its time",
        f"{long:.0f} s: {long / short:.1f}× that of a quarter",
        "≤ 4.4×",
        long <= 4.4 * short,
    )


def text(folder: Path) -> None:
    values = np.column_stack(
        [np.arange(200_000) / 2000, np.random.default_rng(0).normal(size=(200_000, 16))]
    )
    np.savetxt(
        path := folder / "clean.csv",
        values,
        "%.7g",
        ",",
        header=",".join(["time", *"abcdefghijklmnop"]),
        comments="",
    )
    loads = (lambda: Trial(path), lambda: np.loadtxt(path, delimiter=",", skiprows=1))
    ours, theirs = np.min(
        [[timeit.timeit(load, number=1) for load in loads] for _ in range(7)], axis=0
    )
    report(
        "a clean CSV",
        f"{ours:.2f} s, loadtxt {theirs:.2f} s: {ours / theirs:.2f}×",
        "≤ 1.2×",
        ours <= 1.2 * theirs,
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for part in (cost, text, reading):
            part(Path(folder))
