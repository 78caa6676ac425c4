"""Lateness, missed ticks and work per tick. Both sides get the same scheduling, turn about."""

import json
import subprocess
import sys
from collections.abc import Sequence
from statistics import median
from typing import Any

from benchmarks.harness import daemon, report
from controllerd.doctor.pace import stolen_s

ROUNDS, SECONDS = 5, 8
QUIET_STOLEN_S = 0.4
"""In a round: about 1 % of two cores' time."""

Round = tuple[dict[str, Any], ...]


def peer(
    name: str, priority: int = 80, seconds: float = SECONDS, rate_hz: float = 1000
) -> dict[str, Any]:
    arguments = map(str, (name, seconds, priority, rate_hz))
    return json.loads(
        subprocess.check_output([sys.executable, "-m", "benchmarks.peers", *arguments])
    )


def missed_percent(runs: Sequence[dict[str, Any]]) -> float:
    return 100 * sum(r["missed"] for r in runs) / sum(r["ticks"] + r["missed"] for r in runs)


def compare(priority: int) -> None:
    quiet: list[Round] = []
    contended: list[Round] = []
    for _ in range(ROUNDS):
        before = stolen_s()
        with daemon(SECONDS, f"loop.priority={priority}") as running:
            ours = running.summary()
        empty = peer("nanosleep", priority)
        rounds = quiet if stolen_s() - before < QUIET_STOLEN_S else contended
        rounds.append((ours, empty, peer("scipy", priority)))
    for refusal in empty["refused"]:
        print(f"   refused: {refusal}")
    for title, rounds in (("a quiet host", quiet), ("a host that took the cores away", contended)):
        if rounds:
            print(f"   {len(rounds)} on {title}:")
            summarise(rounds)


def summarise(rounds: list[Round]) -> None:
    ours, empty, scipy = zip(*rounds, strict=True)
    a, b = (median(run["lateness_us"]["p99"] for run in runs) for runs in (ours, empty))
    report("p99 lateness", f"{a:.1f} µs, empty loop {b:.1f} µs: {a / b:.2f}×", "≤ 0.5×", a <= b / 2)
    a, b = missed_percent(ours), missed_percent(empty)
    report("missed ticks", f"{a:.3f} %, empty loop {b:.3f} %", "≤ +0.1 points", a <= b + 0.1)
    a, b = (median(run["compute_us"]["p50"] for run in runs) for runs in (ours, scipy))
    report("median work", f"{a:.1f} µs, SciPy {b:.1f} µs: {a / b:.2f}×", "≤ 0.2×", a <= b / 5)


def main() -> None:
    for title, priority in (("Real-time priority", 80), ("Ordinary priority", 0)):
        print(f"{title}, {ROUNDS} rounds of {SECONDS} s", flush=True)
        compare(priority)
