"""The wait for a calibration's fit on each published rig."""

import tempfile

from benchmarks.harness import report
from controllerd.config.profile_file import load_profile
from controllerd.protocols.guided import conduct, prepare
from controllerd.protocols.operator import Operator
from controllerd.protocols.plan import load_protocol
from controllerd.protocols.runner import Station
from controllerd.protocols.simulated_rig import SimulatedRig

RIGS = ("exoskeleton", "exosuit", "manipulandum", "sma-elbow", "mr-orthosis", "paddle")


def main() -> None:
    for rig in RIGS:
        with tempfile.TemporaryDirectory() as folder:
            simulated = SimulatedRig(load_profile(rig, {"recording.folder": folder}), None)
            station = Station(simulated.send, simulated.run)
            plan = prepare(load_protocol("calibration"), station, 0)
            wait = conduct(plan, station, Operator())["fit_s"]
        report(f"{rig}, from the last trial to a loaded model", f"{wait} s", "< 10 s", wait < 10)
