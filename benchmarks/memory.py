"""Resident memory over ten minutes of assistance, beside the libraries alone."""

import re
import subprocess
import sys
import time
from pathlib import Path

from benchmarks.harness import daemon, report

MINUTES = 10
LIBRARIES = (
    "import numba, pydantic, pylsl, scipy.signal; numba.njit(lambda: 0)();"
    "print(open('/proc/self/status').read())"
)


def megabytes(status: str, field: str) -> float:
    return int(re.findall(rf"{field}:\s*(\d+)", status)[0]) * 1024 / 1e6


def main() -> None:
    bare = megabytes(subprocess.check_output([sys.executable, "-c", LIBRARIES], text=True), "VmHWM")
    with daemon(60 * MINUTES + 20) as running:
        status = Path(f"/proc/{running.process.pid}/status")
        time.sleep(15)
        first = megabytes(status.read_text(), "VmRSS")
        time.sleep(60 * MINUTES)
        last, peak = (megabytes(status.read_text(), field) for field in ("VmRSS", "VmHWM"))
        summary = running.summary()
    result = f"{peak:.0f} MB, libraries alone {bare:.0f} MB: {peak / bare:.2f}×"
    report("peak", result, "≤ 400 MB", peak <= 400)
    report(f"growth in {MINUTES} min", f"{last - first:+.2f} MB", "flat: ≤ 1 MB", last - first <= 1)
    print(f"     {summary['ticks']} ticks, {summary['missed']} missed, {summary['lateness_us']}")
