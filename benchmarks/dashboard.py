"""The dashboard on 16 channels at 2 kHz, in headless Chromium with no graphics card."""

import time
from typing import Any

import numpy as np
import psutil

from benchmarks.harness import daemon, report, sixteen_channels
from browser import chromium, monitor, open_page
from controllerd import client

MINUTES, ALONE_S, WARM_UP_S = 10, 30, 20


def main() -> None:
    change, model = sixteen_channels()
    seconds = 60 * MINUTES + ALONE_S + WARM_UP_S + 60
    with daemon(seconds, change, "safety.max_stall_ms=1000", person=model) as running:

        def missed_share(wait: Any) -> float:
            before = client.request(str(running.socket), "status")
            wait()
            after = client.request(str(running.socket), "status")
            return (missed := after["missed"] - before["missed"]) / (
                missed + after["ticks"] - before["ticks"]
            )

        time.sleep(2)
        alone = missed_share(lambda: time.sleep(ALONE_S))
        with monitor("--socket", running.socket) as served, chromium() as browser:
            page, rates, ages = open_page(browser, served["url"]), [], []
            devtools = page.context.new_cdp_session(page)

            def megabytes() -> np.ndarray:
                devtools.send("HeapProfiler.collectGarbage")
                heap = devtools.send("Runtime.getHeapUsage")
                return (
                    np.array(
                        [
                            heap["usedSize"] + heap.get("backingStorageSize", 0),
                            psutil.Process(served["pid"]).memory_info().rss,
                        ]
                    )
                    / 1e6
                )

            def watch() -> None:
                for _ in range(6 * MINUTES):
                    frames = page.evaluate("stats.ages.length = 0, stats.frames")
                    began = time.monotonic()
                    time.sleep(10)
                    rates.append(
                        (page.evaluate("stats.frames") - frames) / (time.monotonic() - began)
                    )
                    ages.extend(page.evaluate("stats.ages"))

            time.sleep(WARM_UP_S)
            first = megabytes()
            watched = missed_share(watch)
            growth = megabytes() - first
    report(
        "frames with new samples",
        f"{np.median(rates):.0f} a second; {min(rates):.0f} in the worst 10 s",
        "≥ 30",
        np.median(rates) >= 30,
    )
    p50, p99 = np.percentile(ages, [50, 99])
    report(
        "from acquisition to a painted frame",
        f"median {p50:.0f} ms, p99 {p99:.0f} ms",
        "< 100 ms",
        p99 < 100,
    )
    for whose, before, grown in zip(("the page's heap", "the monitor"), first, growth, strict=True):
        report(
            f"{whose} over {MINUTES} min",
            f"{before:.0f} MB, then {grown:+.1f} MB",
            "flat: ≤ 3 MB",
            grown <= 3,
        )
    print(f"     missed ticks: {watched:.2%} with the page open, {alone:.2%} without")
