"""A live daemon with an LSL consumer, and one way to print a result."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from controllerd.myoprocessors.model import Model
from controllerd.protocols.self_calibration import calibrate_simulated
from controllerd.runtime.profile_file import load_profile

DATA = Path(os.environ.get("CONTROLLERD_TEST_DATA", "../shared/data"))
CONTROLLERD = str(Path(sys.executable).with_name("controllerd"))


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
def simulated_model() -> Model:
    return calibrate_simulated(load_profile("exoskeleton"))


@contextmanager
def daemon(seconds: float, *changes: str, simulated: bool = True) -> Iterator[Running]:
    """The exoskeleton in `assist`, with a process that pulls all three streams."""
    source = f"bench-{os.getpid()}"
    with tempfile.TemporaryDirectory() as folder:
        model, socket = Path(folder, "model.json"), Path(folder, "socket")
        simulated_model().save(model)
        command = [CONTROLLERD, "run", "exoskeleton", "--mode", "assist", "--json"]
        command += ["--sim"] * simulated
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
