"""A live daemon with an LSL consumer, and one way to print a result."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from statistics import mean
from typing import Any

from controllerd.config.profile_file import load_profile
from controllerd.myoprocessors.model import Model
from controllerd.protocols.demo import patience
from controllerd.protocols.self_calibration import calibrate_simulated
from controllerd.protocols.simulated_rig import with_simulator

DATA = Path(os.environ.get("CONTROLLERD_TEST_DATA", "../shared/data"))
CONTROLLERD = str(Path(sys.executable).with_name("controllerd"))
# For the long runs: a shared host's stalls are then counted, and do not end the assistance.
PATIENT = tuple(f"{key}={value}" for key, value in patience("exoskeleton").items())


@dataclass
class Running:
    process: "subprocess.Popen[str]"
    socket: Path

    def summary(self) -> dict[str, Any]:
        summary: dict[str, Any] = json.loads(self.process.communicate()[0])
        if summary["state"] != "active":
            print(f"   the daemon ended in {summary['state']}: {summary['fault']}")
        return summary


@cache
def simulated_model(rig: str = "exoskeleton", seed: int = 0) -> Model:
    return calibrate_simulated(with_simulator(load_profile(rig), seed=seed))


@contextmanager
def daemon(
    seconds: float,
    *changes: str,
    simulated: bool = True,
    rig: str = "exoskeleton",
    mode: str = "assist",
    person: Model | None = None,
    record: Path | None = None,
) -> Iterator[Running]:
    """With a process that pulls all its streams."""
    source = f"bench-{os.getpid()}"
    with tempfile.TemporaryDirectory() as folder:
        model, socket = Path(folder, "model.json"), Path(folder, "socket")
        (person or simulated_model(rig)).save(model)
        command = [CONTROLLERD, "run", rig, "--mode", mode, "--json"]
        command += ["--sim"] * simulated + ["--record", str(record)] * bool(record)
        command += ["--model", str(model), "--socket", str(socket), "--duration", str(seconds)]
        for change in (f"lsl.source={source}", *changes):
            command += ["--set", change]
        pull = [sys.executable, "-m", "benchmarks.consumer", source]
        with (
            subprocess.Popen(pull, stderr=subprocess.DEVNULL) as consumer,
            subprocess.Popen(
                command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
            ) as process,
        ):
            try:
                while not socket.exists() and process.poll() is None:
                    time.sleep(0.05)
                yield Running(process, socket)
                if consumer.poll() is not None:
                    raise RuntimeError("the LSL consumer did not stay attached")
            finally:
                consumer.terminate()
                process.terminate()


def report(measure: str, result: str, target: str, met: bool) -> None:
    print(f"{'ok  ' if met else 'MISS'} {measure}: {result} (target: {target})", flush=True)


def spread(values: Sequence[float], form: str) -> str:
    return f"{mean(values):{form}} ({min(values):{form}} to {max(values):{form}})"


def sixteen_channels() -> tuple[str, Model]:
    """The change that puts two electrodes on each of the exoskeleton's muscles, and its model."""
    muscles = [m + again for again in ("", "#2") for m in load_profile("exoskeleton").emg.muscles]
    # Twin electrodes leave NLMap's gains undetermined; `dynamic` has a ridge.
    changes = {"emg.muscles": muscles, "calibration.myoprocessor": "dynamic"}
    profile = load_profile("exoskeleton", changes)
    return f"emg.muscles={json.dumps(muscles)}", calibrate_simulated(profile)
