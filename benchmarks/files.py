"""How fast text is read, and what long sessions cost in memory and processor time."""

import json
import subprocess
import sys
import tempfile
import time
import timeit
from pathlib import Path

import numpy as np

from benchmarks.harness import CONTROLLERD, report
from benchmarks.recording import PIECE_S, recorded_piece
from controllerd.files import xdf_chunks as xdf
from controllerd.files.column import stored_values
from controllerd.files.trial import Trial
from controllerd.recording.session import load_session

MINUTES = (20, 200)
# A child's peak begins at its parent's, so a small process stands between.
MEASURE = """
import os, subprocess, sys
child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL)
_, status, usage = os.wait4(child.pid, 0)
print([usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6])
sys.exit(status != 0)
"""


def cost(*arguments: object) -> tuple[float, float]:
    """A whole command's processor seconds, and its peak memory in MB."""
    command = [sys.executable, "-c", MEASURE, CONTROLLERD, *map(str, arguments)]
    seconds, megabytes = json.loads(subprocess.check_output(command))
    return seconds, megabytes


def repeated(piece: Path, path: Path, times: int) -> Path:
    """A long recording: the piece's samples over and over, on a clock that goes on."""
    session = load_session(piece)
    about = session.header.about
    layouts = {name: session.header.layouts[name] for name in session.streams}
    with path.open("wb") as file:
        file.write(xdf.file_header())
        for name, each in layouts.items():
            file.write(xdf.stream_header(each.number, name, "", each.channels, each.rate_hz, about))
        for n in range(times):
            for name, trace in session.streams.items():
                rows = np.column_stack([trace.values, trace.time + n * PIECE_S])
                rows = rows[: round(PIECE_S * trace.rate_hz)]
                rows[:, 0] += n * len(rows) * ("tick" in trace)
                tenths = np.array_split(rows, 10 * PIECE_S)  # as the recorder writes them
                file.writelines(xdf.samples(layouts[name].number, part) for part in tenths)
    return path


def costs(path: Path) -> dict[str, tuple[float, float, float]]:
    """For each command: its seconds, its megabytes, and the most that it may take."""
    csv, mat = path.with_suffix(".csv"), path.with_suffix(".mat")
    chosen = ("--columns", "angle.elbow,estimate.elbow")
    fit = ("--emg", "emg.*", "--torque", "moment.*", "-o", path.with_suffix(".json"))
    return {
        "inspect": (*cost("inspect", path), 400),
        "export of two columns": (*cost("export", path, *chosen, "-o", csv), 400),
        "the same to .mat": (*cost("export", path, *chosen, "-o", mat), 400),
        "inspect of that CSV": (*cost("inspect", csv), 400),
        "report": (*cost("report", path), 1000),
        "calibrate": (*cost("calibrate", "dynamic", path, *fit), 1000),
    }


def long_sessions(folder: Path, piece: Path) -> None:
    found = []
    for minutes in MINUTES:
        path = repeated(piece, folder / f"{minutes}.xdf", 60 * minutes // PIECE_S)
        print(f"     {minutes} minutes are {path.stat().st_size / 1e9:.1f} GB")
        found.append(costs(path))
        path.unlink()
    most = 1.1 * MINUTES[1] / MINUTES[0]
    for name, (short_s, short_mb, limit_mb) in found[0].items():
        long_s, long_mb, _ = found[1][name]
        result = f"{short_mb:.0f} and {long_mb:.0f} MB"
        report(name, result, f"< {limit_mb} MB", max(short_mb, long_mb) < limit_mb)
        result = f"{short_s:.1f} and {long_s:.1f} s: {long_s / short_s:.1f}×"
        report("  its time", result, f"≤ {most:.0f}×", long_s <= most * short_s)


def clean_csv(folder: Path) -> None:
    noise = np.random.default_rng(0).normal(size=(200_000, 16))
    values = np.column_stack([np.arange(len(noise)) / 2000, noise])
    path, names = folder / "clean.csv", ",".join(["time", *"abcdefghijklmnop"])
    np.savetxt(path, values, "%.7g", ",", header=names, comments="")
    loads = (
        lambda: stored_values(Trial(path).columns),
        lambda: np.loadtxt(path, delimiter=",", skiprows=1),
    )
    rounds = [
        [timeit.timeit(load, timer=time.process_time, number=1) for load in loads] for _ in range(7)
    ]
    ours, theirs = np.min(rounds, axis=0)
    result = f"{ours:.2f} s, loadtxt {theirs:.2f} s: {ours / theirs:.2f}×"
    report("a clean CSV", result, "≤ 1.2×", ours <= 1.2 * theirs)


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        clean_csv(folder)
        long_sessions(folder, recorded_piece(folder))
