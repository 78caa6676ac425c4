"""Missed ticks at 4 kHz, with a recording and a consumer, turn about with an empty loop."""

import tempfile
from pathlib import Path
from statistics import median

from benchmarks.harness import PATIENT, daemon, report
from benchmarks.loop import ROUNDS, SECONDS, missed_percent, peer

RATE_HZ = 4000


def main() -> None:
    ours, empty = [], []
    for _ in range(ROUNDS):
        with (
            tempfile.TemporaryDirectory() as folder,
            daemon(
                SECONDS, f"loop.rate_hz={RATE_HZ}", *PATIENT, record=Path(folder, "run.xdf")
            ) as running,
        ):
            ours.append(running.summary())
        empty.append(peer("nanosleep", rate_hz=RATE_HZ))
    work, late = (
        median(run[key][share] for run in ours)
        for key, share in (("compute_us", "p50"), ("lateness_us", "p99"))
    )
    dropped = sum(run["dropped"]["recorded"] + run["dropped"]["samples"] for run in ours)
    print(f"   median work {work:.0f} µs; p99 lateness {late:.0f} µs; {dropped} samples dropped")
    a, b = missed_percent(ours), missed_percent(empty)
    report("missed ticks", f"{a:.3f} %, empty loop {b:.3f} %", "≤ +0.1 points", a <= b + 0.1)
