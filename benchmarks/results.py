"""The report of a study of 20 people, and how often two identical conditions seem to differ."""

import json
import os
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import CONTROLLERD, report

PEOPLE = 20
NULL_STUDIES, NULL_PEOPLE, NULL_MEASURES = 200, 8, 12


def run(*arguments: object) -> tuple[dict[str, Any], float, float]:
    """A `study` command's result, its processor seconds, and its peak memory in MB."""
    command = [CONTROLLERD, "study", *map(str, arguments), "--json"]
    with tempfile.TemporaryFile() as out:
        process = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=out, stderr=subprocess.DEVNULL
        )
        _, status, usage = os.wait4(process.pid, 0)
        assert status == 0, arguments
        out.seek(0)
        return json.load(out), usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6


def copy_participant(folder: Path, number: int) -> None:
    """With links to the first one's recordings. Each is still read and measured on its own."""
    code = f"P{number:02}"
    people = folder / "participants"
    shutil.copytree(people / "P01", people / code, copy_function=os.link)
    described = people / code / "participant.json"
    person = json.loads(described.read_text()) | {"code": code, "row": number}
    described.unlink()
    described.write_text(json.dumps(person))


def large_study(folder: Path) -> None:
    run("new", folder, "--profile", "exoskeleton", "--protocol", "pick-and-place")
    run("visit", folder, "P01", "--sim")
    _, export_s, export_mb = run("export", folder, "--bids", folder / "bids")
    print(f"     BIDS export of one visit: {export_s:.0f} s of processor, {export_mb:.0f} MB")
    for number in range(2, PEOPLE + 1):
        copy_participant(folder, number)
    first, first_s, first_mb = run("report", folder)
    size = sum(path.stat().st_size for path in folder.glob("participants/*/*/[0-9]*/*.xdf"))
    result = f"{first_mb:.0f} MB for {first['trials']} trials in {size / 1e9:.1f} GB"
    report(f"peak memory with {PEOPLE} participants", result, "< 1 GB", first_mb < 1000)
    copy_participant(folder, PEOPLE + 1)
    more, more_s, _ = run("report", folder)
    read, before = more["recordings_read"], first["recordings_read"]
    result = f"{read} recordings read in {more_s:.0f} s, after {before} in {first_s:.0f} s"
    report("one more participant", result, "only their own", read * PEOPLE == before)


def false_findings() -> None:
    from controllerd.study.results.comparisons import compare
    from controllerd.study.results.samples import Sample

    rng = np.random.default_rng(0)
    people = [f"P{n}" for n in range(NULL_PEOPLE)]

    def noise() -> Sample:
        values = rng.normal(10, 3, NULL_PEOPLE) + rng.normal(size=(2, NULL_PEOPLE))
        levels = [dict(zip(people, level, strict=True)) for level in values]
        return Sample("noise", "", {"one": levels[0], "the same": levels[1]})

    starred = uncorrected = 0
    for _ in range(NULL_STUDIES):
        found = compare([noise() for _ in range(NULL_MEASURES)])
        starred += any(each.differs(each.pairs[0]) for each in found)
        uncorrected += any(each.p is not None and each.p < 0.05 for each in found)
    most = 0.05 * NULL_STUDIES + 2 * (0.05 * 0.95 * NULL_STUDIES) ** 0.5
    result = f"{starred} of {NULL_STUDIES}; {uncorrected} without the correction over measures"
    report("studies of noise with a finding", result, "5 %, within two errors", starred <= most)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        large_study(Path(folder, "study"))
    false_findings()
