"""A warm simulated start, from the command to its exit, beside importing the libraries alone."""

import os
import resource
import subprocess
import sys
import tempfile
import time

import numpy as np

from benchmarks.harness import CONTROLLERD, report

RUNS = 5
OURS = (CONTROLLERD, "run", "exoskeleton", "--sim", "--duration", "0.1")
LIBRARIES = (sys.executable, "-c", "import numba, pydantic, pylsl, scipy.signal")


def seconds(command: tuple[str, ...], folder: str) -> tuple[float, float]:
    """By the clock, and of processor time."""
    own = {"XDG_CACHE_HOME": folder, "XDG_STATE_HOME": folder, "CONTROLLERD_SOCKET": f"{folder}/s"}
    began, used = time.perf_counter(), processor_s()
    subprocess.run(command, check=True, capture_output=True, env=os.environ | own)
    return time.perf_counter() - began, processor_s() - used


def processor_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        first = seconds(OURS, folder)
        runs = [(seconds(OURS, folder), seconds(LIBRARIES, folder)) for _ in range(RUNS)]
    medians = np.median(runs, axis=0)
    for clock, cold, ours, libraries in zip(("wall", "processor"), first, *medians, strict=True):
        ratio = ours / libraries
        result = f"{ours:.2f} s (first {cold:.1f} s), the libraries {libraries:.2f} s: {ratio:.2f}×"
        report(f"warm start, {clock} time", result, "≤ 2×", ratio <= 2)
