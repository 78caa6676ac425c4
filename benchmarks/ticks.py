"""Each rig's tick in its heaviest mode, and the wait for a calibration's fit."""

import tempfile

from benchmarks.harness import daemon, report
from benchmarks.loop import peer
from controllerd.config.profile_file import load_profile
from controllerd.protocols.guided import conduct, prepare
from controllerd.protocols.operator import Operator
from controllerd.protocols.plan import load_protocol
from controllerd.protocols.runner import Station
from controllerd.protocols.simulated_rig import SimulatedRig

HEAVIEST = {
    "exoskeleton": "assist",
    "exosuit": "assist",
    "manipulandum": "virtual-muscle",
    "sma-elbow": "active",
    "mr-orthosis": "assist",
    "paddle": "position",
}


def main() -> None:
    scipy = peer("scipy", 80)["compute_us"]["p50"]
    for rig, mode in HEAVIEST.items():
        with daemon(5, rig=rig, mode=mode) as running:
            work = running.summary()["compute_us"]["p50"]
        report(
            f"{rig}, median work",
            f"{work:.0f} µs: {work / scipy:.2f}× SciPy's {scipy:.0f} µs",
            "< 100 µs",
            work < 100,
        )
    for rig in HEAVIEST:
        with tempfile.TemporaryDirectory() as folder:
            simulated = SimulatedRig(load_profile(rig, {"recording.folder": folder}), None)
            station = Station(simulated.send, simulated.run)
            wait = conduct(prepare(load_protocol("calibration"), station, 0), station, Operator())[
                "fit_s"
            ]
        report(f"{rig}, from the last trial to a loaded model", f"{wait} s", "< 10 s", wait < 10)
