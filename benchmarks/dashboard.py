"""The dashboard on 16 channels at 2 kHz, in headless Chromium with no graphics card."""

import time
from typing import Any

import numpy as np
import psutil

from benchmarks.harness import PATIENT, daemon, report, sixteen_channels
from browser import chromium, monitor, open_page
from controllerd.doctor.pace import stolen_s
from controllerd.remote import Daemon

MINUTES, ALONE_S, WARM_UP_S, STRETCH_S = 10, 40, 20, 10
QUIET_STOLEN_S = 0.1


def stretch(rig: Daemon) -> tuple[float, float]:
    """Waits. Returns the share of ticks that were missed, and the seconds that the host took."""
    before, stolen = rig.status(), stolen_s()
    time.sleep(STRETCH_S)
    missed, ticks = (rig.status()[key] - before[key] for key in ("missed", "ticks"))
    return missed / (missed + ticks), stolen_s() - stolen


def megabytes(page: Any, monitor_pid: int) -> np.ndarray:
    """Of the page's heap, and of the monitor."""
    devtools = page.context.new_cdp_session(page)
    devtools.send("HeapProfiler.collectGarbage")
    heap = devtools.send("Runtime.getHeapUsage")
    used = heap["usedSize"] + heap.get("backingStorageSize", 0)
    return np.array([used, psutil.Process(monitor_pid).memory_info().rss]) / 1e6


def main() -> None:
    change, model = sixteen_channels()
    seconds, rates, ages, watched = 60 * MINUTES + ALONE_S + WARM_UP_S + 60, [], [], []
    with daemon(seconds, change, *PATIENT, person=model) as running:
        time.sleep(2)
        rig = Daemon(running.socket)
        alone = [stretch(rig) for _ in range(ALONE_S // STRETCH_S)]
        with monitor("--socket", running.socket) as served, chromium() as browser:
            page = open_page(browser, served["url"], slowly=False)
            time.sleep(WARM_UP_S)
            first = megabytes(page, served["pid"])
            for _ in range(60 * MINUTES // STRETCH_S):
                frames = page.evaluate("stats.ages.length = 0, stats.frames")
                began = time.monotonic()
                watched.append(stretch(rig))
                rates.append((page.evaluate("stats.frames") - frames) / (time.monotonic() - began))
                ages.extend(page.evaluate("stats.ages"))
            growth = megabytes(page, served["pid"]) - first

    result = f"{np.median(rates):.0f} a second; {min(rates):.0f} in the worst {STRETCH_S} s"
    report("frames with new samples", result, "≥ 30", np.median(rates) >= 30)
    p50, p99 = np.percentile(ages, [50, 99])
    result = f"median {p50:.0f} ms, p99 {p99:.0f} ms"
    report("from acquisition to a painted frame", result, "< 100 ms", p99 < 100)
    for whose, before, grown in zip(("the page's heap", "the monitor"), first, growth, strict=True):
        result = f"{before:.0f} MB, then {grown:+.1f} MB"
        report(f"{whose} over {MINUTES} min", result, "flat: ≤ 3 MB", grown <= 3)
    for title, stretches in (("with the page open", watched), ("without", alone)):
        missed, stolen = np.transpose(stretches)
        quiet = missed[stolen < QUIET_STOLEN_S]
        calm = f"; {quiet.mean():.2%} in the {len(quiet)} on a quiet host" if len(quiet) else ""
        print(f"     missed ticks {title}: {missed.mean():.2%} in {len(missed)} stretches{calm}")
