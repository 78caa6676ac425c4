"""A warm simulated start, from the command to its exit, beside importing the libraries alone."""

import os
import subprocess
import sys
import tempfile
import time
from statistics import median

from benchmarks.harness import CONTROLLERD, report

RUNS = 5
OURS = (CONTROLLERD, "run", "exoskeleton", "--sim", "--duration", "0.1")
LIBRARIES = (sys.executable, "-c", "import numba, pydantic, pylsl, scipy.signal")


def seconds(command: tuple[str, ...], folder: str) -> float:
    own = {"XDG_CACHE_HOME": folder, "XDG_STATE_HOME": folder, "CONTROLLERD_SOCKET": f"{folder}/s"}
    began = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True, env=os.environ | own)
    return time.perf_counter() - began


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        first = seconds(OURS, folder)
        runs = [(seconds(OURS, folder), seconds(LIBRARIES, folder)) for _ in range(RUNS)]
    ours, libraries = map(median, zip(*runs, strict=True))
    ratio = ours / libraries
    result = f"{ours:.2f} s (first {first:.1f} s), the libraries {libraries:.2f} s: {ratio:.2f}×"
    report("warm start", result, "≤ 2×", ratio <= 2)
