"""Whether this machine holds a profile's rate, and what to tune if not. Linux only."""

import ctypes
import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from controllerd.config.profile import LoopSection, Profile
from controllerd.daemon.pacer import catch_up
from controllerd.daemon.realtime import go_realtime, settle_interpreter
from controllerd.daemon.timing import Timing
from controllerd.errors import Failure
from controllerd.hal.worker import within

TIMER_ABSTIME = 1
MAX_MISSED_SHARE, MAX_LATE_SHARE, MAX_WORK_SHARE = 0.001, 0.2, 0.5
"""Of all ticks, and at the 99th percentile, of the period."""


def empty_loop(seconds: float, rate_hz: float) -> Timing:
    """Only sleeps, and counts lateness and missed ticks as the daemon does."""
    sleep, when = ctypes.CDLL(None).clock_nanosleep, (ctypes.c_long * 2)()
    start, index, timing = time.monotonic() + 0.01, 0, Timing(rate_hz)
    while index < seconds * rate_hz:
        due = start + index / rate_hz
        when[0], when[1] = divmod(int(due * 1e9), 10**9)
        sleep(time.CLOCK_MONOTONIC, TIMER_ABSTIME, when, None)
        lateness = max(0.0, time.monotonic() - due)
        timing.add(due, lateness, 0.0, (reached := catch_up(index, lateness, 1 / rate_hz)) - index)
        index = reached + 1
    return timing


def stolen_s() -> float:
    """Time for which a hypervisor has kept this machine's cores from running."""
    return int(Path("/proc/stat").read_text().split()[8]) / os.sysconf("SC_CLK_TCK")


def run_daemon(run_arguments: Sequence[str], seconds: float) -> dict[str, Any]:
    with tempfile.TemporaryDirectory(prefix="controllerd-") as folder:
        command = [sys.executable, "-P", "-m", "controllerd", "run", *run_arguments, "--json"]
        command += ["--duration", str(seconds), "--socket", f"{folder}/socket"]
        command += ["--set", f"lsl.source=bench-{os.getpid()}", "--set", "lsl.scope=machine"]
        done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise Failure(done.stderr.strip().rpartition("\n")[2].removeprefix("error: "))
    status = json.loads(done.stdout)
    keys = ("mode", "fault", "ticks", "missed", "lateness_us", "compute_us")
    return {key: status[key] for key in keys}


def problem_at(
    rate_hz: float, loop: LoopSection, run_arguments: Sequence[str], seconds: float
) -> str | None:
    """Why the daemon does not hold another rate than the profile's, if it does not."""
    other = LoopSection(rate_hz=rate_hz)
    spin_us = min(loop.spin_us, other.spin_us) if rate_hz > loop.rate_hz else loop.spin_us
    changes = [f"--set=loop.rate_hz={rate_hz}", f"--set=loop.spin_us={spin_us}"]
    return problem_of(run_daemon([*run_arguments, *changes], seconds), other)


def problem_of(run: dict[str, Any], loop: LoopSection) -> str | None:
    if run["fault"]:
        return f"it ended in a fault ({run['fault']})"
    if _share(run["compute_us"], loop) > MAX_WORK_SHARE:
        return f"1 % of the ticks took over {run['compute_us']['p99']:.0f} µs"
    if not _holds(run, loop):
        missed = run["missed"] / (run["ticks"] + run["missed"])
        late_us = run["lateness_us"]["p99"]
        return f"{missed:.2%} of the ticks were missed, and 1 % came over {late_us:.0f} µs late"
    return None


def measure(profile: Profile, run_arguments: Sequence[str], seconds: float) -> dict[str, Any]:
    """The daemon, then an empty loop with the same scheduling."""
    loop, before, began = profile.loop, stolen_s(), time.monotonic()
    ours = run_daemon(run_arguments, seconds)

    settle_interpreter()
    refused, timing = within(
        seconds + 60, lambda: (go_realtime(loop), empty_loop(seconds, loop.rate_hz))
    )
    empty = {key: value for key, value in timing.summary().items() if key != "compute_us"}
    stolen = (stolen_s() - before) / (time.monotonic() - began)
    return {
        "rate_hz": loop.rate_hz,
        "holds": problem_of(ours, loop) is None,
        "daemon": ours,
        "empty_loop": empty,
        "advice": [*(f"Refused: {what}" for what in refused), *advice(ours, empty, loop, stolen)],
    }


def advice(
    ours: dict[str, Any], empty: dict[str, Any], loop: LoopSection, stolen: float
) -> Iterator[str]:
    if stolen > 0.005:
        yield f"A hypervisor took {stolen:.1%} of a core; drive no robot from a shared machine"
    if ours["fault"]:
        yield f"The run ended in a fault ({ours['fault']}); mend that first"
    if _share(ours["compute_us"], loop) > MAX_WORK_SHARE:
        yield "The work takes over half the period; use a lighter model, or a lower loop.rate_hz"
    if _holds(ours, loop):
        return
    if not loop.priority:
        yield "Ask for real-time priority: set loop.priority = 80"
    if not _holds(empty, loop):
        yield (
            "Even an empty loop is late here, so the cause is the machine: close other "
            "programs, and keep a core for the loop with isolcpus and loop.cpu"
        )
        if "PREEMPT_RT" not in platform.version():
            yield "Try a PREEMPT_RT kernel"
    if loop.spin_us < (late := empty["lateness_us"]["p99"]) < min(600, 0.6e6 / loop.rate_hz):
        yield f"Wake earlier: raise loop.spin_us to {late:.0f}"
    elif _holds(empty, loop):
        yield "An empty loop holds, so look at the drivers, and try another loop.cpu"
    governors = Path("/sys/devices/system/cpu").glob("cpu*/cpufreq/scaling_governor")
    if any(governor.read_text().strip() != "performance" for governor in governors):
        yield "Keep the cores at full speed: cpupower frequency-set -g performance"


def _share(microseconds: dict[str, float], loop: LoopSection) -> float:
    return microseconds["p99"] * loop.rate_hz / 1e6


def _holds(run: dict[str, Any], loop: LoopSection) -> bool:
    on_time = _share(run["lateness_us"], loop) <= MAX_LATE_SHARE
    return on_time and run["missed"] <= MAX_MISSED_SHARE * (run["ticks"] + run["missed"])
