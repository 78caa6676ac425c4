"""Each published experiment on simulated participants, with its effects beside the paper's.

STUDY_PEOPLE sets how many, STUDY_FULL=1 runs them at their published length, STUDY_ONLY names
some, and STUDY_FOLDER keeps the studies, so that a run can be resumed. Last comes the tutorial.
"""

import contextlib
import json
import os
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import tomlkit

from benchmarks.harness import CONTROLLERD, report
from controllerd.shipped import find, shipped
from controllerd.study.folder import Study
from test_tutorials import Student

PEOPLE = int(os.environ.get("STUDY_PEOPLE", "3"))
SHORT_TASKS: dict[str, dict[str, Any]] = {
    "rest": {"duration_s": 6},
    "mvc": {"pushes": 1, "push_s": 2, "rest_s": 1},
    "splines": {"paths": 4, "duration_s": 15},
    "pushes": {"places": 3, "directions": 8, "push_s": 1.5, "rest_s": 1},
    "pick-and-place": {"cycles": 7, "practice": 4},
    "tracking": {"repeats": 1},
    "reaching": {"repeats": 2},
}
SHORT_EPOCHS = {"baseline": 1, "field": 3, "washout": 1}


def controllerd(*words: object) -> dict[str, Any] | str:
    """What it printed, or why it failed."""
    line = [CONTROLLERD, *map(str, words), "--json"]
    done = subprocess.run(line, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    for said in done.stderr.splitlines():
        if "after a fault" in said:
            print(f"     {said}")
    return done.stderr.splitlines()[-1] if done.returncode else dict(json.loads(done.stdout))


def shorten(folder: Path) -> None:
    """The simulated wearer never tires, so the rests go too."""
    design: Any = tomlkit.parse((folder / "study.toml").read_text(encoding="utf-8"))
    sources = {"calibration": find("protocol", design["calibration"])}
    sources["protocol"] = folder / design["protocol"]
    for key, source in sources.items():
        protocol: Any = tomlkit.parse(source.read_text(encoding="utf-8"))
        for name, phase in protocol["phases"].items():
            phase.update(SHORT_TASKS[phase["task"]])
            if name in SHORT_EPOCHS:
                phase["epochs"] = SHORT_EPOCHS[name]
        (folder / f"{key}.toml").write_text(protocol.as_string(), encoding="utf-8")
        design[key] = f"{key}.toml"
    design["rest_s"] = 0
    (folder / "study.toml").write_text(design.as_string(), encoding="utf-8")


def run(template: str, folder: Path) -> None:
    length = "as published" if os.environ.get("STUDY_FULL") else "shortened"
    print(f"{template}, simulated: the mean of {PEOPLE} participants' medians, {length}")
    if not folder.exists():
        controllerd("study", "new", folder, "--template", template)
        if not os.environ.get("STUDY_FULL"):
            shorten(folder)
    visits = [controllerd("study", "visit", folder, f"S{n + 1:02}", "--sim") for n in range(PEOPLE)]
    failures = [visit for visit in visits if isinstance(visit, str)]
    report(f"{template}, visits that failed", "; ".join(failures) or "0", "0", not failures)
    results = controllerd("study", "report", folder)
    if isinstance(results, str):
        report(f"{template}, the report", results, "written", False)
        return
    reference = Study(folder).design.results.reference
    for row in results["statistics"]:
        if row["first"] == reference and not row["group"]:
            means = f"{row['first_mean']:.3g} to {row['second_mean']:.3g}"
            change = "" if row["change_percent"] is None else f" ({row['change_percent']:+.0f} %)"
            print(f"     {row['measure']}, {reference} to {row['second']}: {means}{change}")


def follow_the_tutorial(root: Path) -> None:
    """As the tests follow the others. It stops at a command that does not print what is shown."""
    shutil.rmtree(root / "pilot", ignore_errors=True)
    with contextlib.chdir(root), Student(None) as student:
        student.follow("docs/tutorials/first-study.md")
    is_drawn = (root / "pilot/results/figure.svg").exists()
    report("the tutorial's figure", "drawn" if is_drawn else "missing", "drawn", is_drawn)


def main() -> None:
    with tempfile.TemporaryDirectory() as temporary:
        root = Path(os.environ.get("STUDY_FOLDER", temporary))
        for name in os.environ.get("STUDY_ONLY", "").split() or [*shipped("study"), "tutorial"]:
            if name == "tutorial":
                follow_the_tutorial(root)
            else:
                run(name, root / name)
