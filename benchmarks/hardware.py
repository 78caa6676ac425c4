"""The loop with its real drivers at work, and a simulated wearer behind emulators. Needs root."""

import itertools
import json
import os
import tempfile
import time
from contextlib import closing
from pathlib import Path
from statistics import median
from typing import Any

from benchmarks.emulated import PATIENT_RIG, promptly, world_of
from benchmarks.harness import daemon, report
from benchmarks.loop import ROUNDS, SECONDS, peer
from benchmarks.ticks import scipy_us
from controllerd.config.profile import DeviceSection
from controllerd.hal import Rig, clock
from controllerd.loop.devices import make_driver
from controllerd.simulation.tasks import Move

MUSCLES = (
    *("deltoid_anterior", "deltoid_middle", "deltoid_posterior"),
    *("triceps_long", "triceps_lateral", "triceps_medial", "brachialis", "brachioradialis"),
)


def compare(title: str, bus: Any, daq: dict[str, Any]) -> None:
    changes = (f"devices.daq={json.dumps(daq)}", "safety.allow_unsafe_model=true", *PATIENT_RIG)
    ours, empty, ratios = [], [], []
    for _ in range(ROUNDS):
        before = scipy_us()
        with daemon(SECONDS, *changes, simulated=False) as running:
            time.sleep(SECONDS / 2)
            bus.shared["drop"] = 1
            ours.append(running.summary() | {"dropped": bus.shared["drop"] == 0})
        ratios.append(2 * ours[-1]["compute_us"]["p50"] / (before + scipy_us()))
        empty.append(peer("nanosleep"))
    work = median(run["compute_us"]["p50"] for run in ours)
    missed = (sum(run["missed"] for run in runs) for runs in (ours, empty))
    print(f"{title}: median work {work:.0f} µs; " + "missed {}, empty loop {}".format(*missed))
    result = f"{median(ratios):.2f}× ({min(ratios):.2f} to {max(ratios):.2f})"
    report("median work over SciPy's", result, "≤ 0.6×", median(ratios) <= 0.6)
    a, b = (median(run["lateness_us"]["p99"] for run in runs) for runs in (ours, empty))
    report("p99 lateness", f"{a:.1f} µs, empty loop {b:.1f} µs: {a / b:.2f}×", "≤ 1×", a <= b)
    survived = sum(run["dropped"] and run["state"] == "active" for run in ours)
    report("one lost frame", f"still active in {survived} of {ROUNDS}", "all", survived == ROUNDS)


def before_the_first_tick(bus: Any) -> None:
    """From SAFE-OP on, while this process is busy, as a daemon is when it opens other devices."""
    gaps_ms = []
    for _ in range(ROUNDS):
        bus.shared["longest_gap_ns"] = 0
        with closing(make_driver(DeviceSection(**bus.section), Rig(1000), "bus")) as driver:
            driver.open()
            deadline = clock() + 1
            while clock() < deadline:
                sum(range(1_000_000))  # holds the interpreter
            gaps_ms.append(bus.shared["longest_gap_ns"] / 1e6)
    result = f"{median(gaps_ms):.1f} ms in the median start, {max(gaps_ms):.1f} ms at worst"
    report(
        "longest gap between frames before the first tick", result, "< 3 ms", median(gaps_ms) < 3
    )


def main() -> None:
    if os.geteuid() != 0:
        print("skipped: a network namespace and a raw socket need root")
        return
    from emulators.boards import Firmware
    from emulators.ethercat import Bus, private_network
    from emulators.nidaq import Card
    from emulators.wires import Pty

    world = world_of("exoskeleton")
    world.wearer.begin(itertools.repeat(Move((0.8, 0.9), 1.3, 1.0, load_kg=1.5)))
    with (
        tempfile.TemporaryDirectory() as name,
        private_network(),
        Bus(world=world, apart=True) as bus,
    ):
        before_the_first_tick(bus)
        inputs = [{"channel": f"emg.{muscle}", "unit": "uV"} for muscle in MUSCLES]
        section = {"driver": "board", "serial": {"baud": 921600}, "rate_hz": 1000, "inputs": inputs}
        firmware = Firmware(Path(name), [100] * len(MUSCLES), [])
        with promptly(Pty(Path(name, "tty"), firmware, section, {})) as board:
            compare("EtherCAT, and EMG from a serial board", bus, board.section)
        with promptly(Card(bus.amplified_emg)) as card:
            daq = {"driver": "nidaq", "device": "Dev1", "preset": "cometa-waveplus"}
            compare("EtherCAT, and EMG from nidaqmx's thread", bus, daq | {"grpc": card.address})
