"""The robot's signals as a physio file, on the clock of the EMG beside it."""

import gzip
from pathlib import Path

import numpy as np

from controllerd.analysis.reference import at
from controllerd.hal.trace import Trace
from controllerd.study.bids.emg import Written
from controllerd.study.bids.text import column, write_json

FROM_EMG = {
    "envelope": "The EMG's envelope as the controller saw it, as a share of MVC",
    "emg_ok": "1 while the EMG passed its checks",
}
FROM_ROBOT = {
    "angle": "The robot's joint angle",
    "velocity": "The robot's joint velocity",
    "interaction": "The torque that the robot applied to the limb",
    "command": "What the actuator was sent",
    "arm_angle": "The wearer's joint angle",
    "arm_interaction": "The torque that the robot applied at the wearer's joint",
    "handle": "The handle's position",
    "target": "Where the joint or the handle was asked to be",
    "target_on": "1 while a target was shown",
    "estimate": "The wearer's torque, as estimated from the EMG",
    "moment": "The wearer's torque, by inverse dynamics",
    "muscle_force": "A muscle's force, as estimated from the EMG",
    "temperature": "A wire's temperature",
}


def write_physio(control: Trace, emg: Written, stem: Path, has_robot: bool) -> None:
    meanings = FROM_EMG | FROM_ROBOT if has_robot else FROM_EMG
    groups = [name.partition(".")[0] for name in control.names]
    kept = [n for n, group in enumerate(groups) if group in meanings]
    samples = np.arange(0, len(emg.time) - 1, emg.rate_hz / control.rate_hz)
    time = np.interp(samples, np.arange(len(emg.time)), emg.time)
    values = at(time, control.time, control.values[:, kept])
    # Left to itself, gzip would note the file's name and the time.
    with (
        Path(f"{stem}_physio.tsv.gz").open("xb") as file,
        gzip.GzipFile("", "wb", compresslevel=6, fileobj=file, mtime=0) as packed,
    ):
        np.savetxt(packed, values, fmt="%.6g", delimiter="\t")
    columns = {
        control.channels[n].name: column(meanings[groups[n]], control.channels[n].unit)
        for n in kept
    }
    about = {"SamplingFrequency": control.rate_hz, "StartTime": 0, "PhysioType": "generic"}
    write_json(Path(f"{stem}_physio.json"), about | {"Columns": list(columns)} | columns)
