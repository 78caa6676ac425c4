"""A very short study on a simulated rig, and ways to interrupt its visits."""

import multiprocessing
import os
import signal
from dataclasses import replace

from controllerd.protocols.operator import Operator
from controllerd.protocols.runner import Station
from controllerd.shipped import find
from controllerd.study.appointments import in_simulation
from controllerd.study.folder import Study
from controllerd.study.visiting import run_visit

HOSTILE = "=1+1 <img src=x onerror=document.title=1>"
CALIBRATION = """
name = "levels"
fit = true
[phases]
rest = { task = "rest", duration_s = 0.8 }
mvc = { task = "mvc", pushes = 1, push_s = 0.5, rest_s = 0.2 }
"""
PROTOCOL = f"""
name = "nods"
[phases.nods]
task = "tracking"
amplitudes_deg = [10]
speeds_deg_s = [60]
repeats = 2
pause_s = 0.2
questions = [
  {{ text = "<i>Easy?</i>", ends = ["<b>No</b>", "Yes"], answer = "continuous" }},
  {{ text = "{HOSTILE}", answer = "text" }},
]
"""
DESIGN = f"""
name = "{HOSTILE}"
profile = "rig.toml"
protocol = "nods.toml"
calibration = "levels.toml"
recalibration = "levels.toml"
"""
TWO = """
[conditions]
free = { mode = "transparent" }
drag = { mode = "viscous", set = { viscosity_n_s_m = 20 } }
"""


def short_study(folder, conditions=TWO):
    """Its modes need no EMG, so that its calibration can be as short."""
    rig = find("profile", "exoskeleton-elbow").read_text(encoding="utf-8")
    files = {"rig": rig + '\n[calibration]\nmyoprocessor = "levels"\n', "levels": CALIBRATION}
    files |= {"nods": PROTOCOL, "study": DESIGN + conditions}
    for name, text in files.items():
        (folder / f"{name}.toml").write_text(text, encoding="utf-8")
    return Study(folder)


def visit_killed_after(folder, code, seconds):
    """In a process of its own, which gets SIGKILL after that much simulated time, if it lasts."""

    def run():
        appointment = in_simulation(Study(folder), code, {})
        station, left_s = appointment.station, [seconds]

        def wait(duration_s):
            station.wait(min(duration_s, left_s[0]))
            left_s[0] -= duration_s
            if left_s[0] <= 0:
                os.kill(os.getpid(), signal.SIGKILL)

        run_visit(replace(appointment, station=Station(station.send, wait)), Operator())

    process = multiprocessing.get_context("fork").Process(target=run)
    process.start()
    process.join()
    return process.exitcode


def conditions_of(study, visit=0):
    (participant,) = study.participants()
    return study.visits(participant)[visit].conditions
