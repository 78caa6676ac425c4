"""Half an hour live, with a recording, a consumer and another core kept busy."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from benchmarks.harness import PATIENT, daemon, report
from controllerd.doctor.pace import stolen_s
from controllerd.hal.trace import Trace
from controllerd.recording.format import CONTROL
from controllerd.recording.session import Header

MINUTES = 30
BUSY = """
import os
os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
while True: pass
"""


def main() -> None:
    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen([sys.executable, "-c", BUSY]) as busy,
    ):
        try:
            path, stolen = Path(folder, "long.xdf"), stolen_s()
            with daemon(60 * MINUTES, *PATIENT, record=path) as running:
                process, sizes = psutil.Process(running.process.pid), []
                for _ in range(2 * MINUTES - 1):
                    time.sleep(30)
                    sizes.append(process.memory_info().rss / 1e6)
                summary = running.summary()
        finally:
            busy.terminate()
        parts: list[np.ndarray] = []

        def take(name: str, chunk: Trace) -> None:
            if name == CONTROL:
                parts.append(chunk["tick"].copy())

        Header.read(path).scan(take, lambda *_: None)
    ticks, periods = np.concatenate(parts), summary["ticks"] + summary["missed"]
    recorded, dropped = int((ticks < periods).sum()), sum(summary["dropped"].values())
    whole = (
        recorded == summary["ticks"] and (np.diff(ticks) > 0).all() and periods >= 60_000 * MINUTES
    )
    result = f"{periods:,} periods: {recorded:,} recorded, "
    result += f"{summary['missed']:,} counted as missed, {dropped} dropped"
    report("every tick accounted for", result, "all", bool(whole) and not dropped)
    report(
        "memory",
        f"{sizes[0]:.1f} MB, then {sizes[-1] - sizes[0]:+.2f} MB",
        "flat: ≤ 2 MB",
        sizes[-1] - sizes[0] <= 2,
    )
    report(
        "state at the end",
        summary["fault"] or summary["state"],
        "active",
        summary["state"] == "active",
    )
    print(f"     lateness in µs: {summary['lateness_us']}")
    print(f"     the hypervisor took {stolen_s() - stolen:.0f} s of the cores' time")
