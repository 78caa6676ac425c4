"""`controllerd stop` from start to exit, against a live daemon, beside an empty interpreter."""

import subprocess
import sys
import time
from statistics import median

from benchmarks.harness import CONTROLLERD, daemon, report

RUNS = 20


def milliseconds(*command: str) -> float:
    began = time.perf_counter()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return 1000 * (time.perf_counter() - began)


def main() -> None:
    with daemon(60) as running:
        stop = (CONTROLLERD, "stop", "--socket", str(running.socket))
        runs = [(milliseconds(*stop), milliseconds(sys.executable, "-c", "")) for _ in range(RUNS)]
    ours, empty = zip(*runs, strict=True)
    a, b = median(ours), median(empty)
    result = f"{a:.0f} ms (slowest {max(ours):.0f}), empty Python {b:.0f} ms: {a / b:.1f}×"
    report("whole process", result, "≤ 150 ms", a <= 150)
