"""The demo's daemon, driven and watched from outside as a lab's own script would."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from controllerd import client
from controllerd.analysis.reference import at
from controllerd.compiled import Array
from controllerd.config.profile import Profile
from controllerd.config.profile_file import load_profile
from controllerd.daemon.lsl import source_id
from controllerd.errors import Failure
from controllerd.hal import Channel
from controllerd.hal.liblsl import pylsl
from controllerd.hal.lsl_scope import configure_lsl
from controllerd.hal.trace import Trace
from controllerd.simulation.world import MAX_CATCH_UP_S

PATIENCE_S = 60
FRAME_S = 0.1
STALL_MS = 1000


def simulated_time(ticks: Array, rate_hz: float) -> Array:
    """The wearer's seconds at each tick: they pass in missed ticks, but not in a long stall."""
    steps = np.diff(ticks, prepend=ticks[:1]) / rate_hz
    return np.cumsum(np.where(steps > MAX_CATCH_UP_S, 1 / rate_hz, steps))


class LiveDemo:
    def __init__(self, profile: Profile, process: "subprocess.Popen[str]", folder: Path) -> None:
        self._profile, self._process, self._folder = profile, process, folder
        self._inlet = pylsl.StreamInlet(self._find_stream(), as_numpy=True)
        self._labels: list[str] = self._inlet.info(PATIENCE_S).get_channel_labels()

    @property
    def socket(self) -> str:
        return str(self._folder / "socket")

    def send(self, command: str, **arguments: Any) -> dict[str, Any]:
        return client.request(self.socket, command, **arguments)

    def watch(self, seconds: float, on_frame: Callable[[dict[str, float]], None]) -> Trace:
        """The next `seconds` of the wearer's time on the control stream, with no tick missing."""
        blocks: list[Array] = []
        seen = np.zeros(1)
        last_heard = time.monotonic()
        while seen[-1] < seconds:
            rows, _ = self._inlet.pull_chunk(FRAME_S, round(FRAME_S * self._rate_hz))
            if len(rows):
                blocks.append(rows)
                seen = simulated_time(np.concatenate([b[:, 0] for b in blocks]), self._rate_hz)
                last_heard = time.monotonic()
                on_frame(dict(zip(self._labels, rows[-1], strict=True)))
            elif time.monotonic() - last_heard > 5:
                raise self._failure("went silent")
        evenly = np.arange(0, seconds, 1 / self._rate_hz)
        channels = [Channel(label, "") for label in self._labels]
        return Trace(channels, self._rate_hz, evenly, at(evenly, seen, np.vstack(blocks)))

    def look_away(self) -> None:
        self._inlet.close_stream()

    def finish(self) -> dict[str, Any]:
        self.look_away()
        self.send("shutdown")
        return json.loads(self._process.communicate(timeout=PATIENCE_S)[0])

    @property
    def _rate_hz(self) -> float:
        return self._profile.loop.rate_hz

    def _find_stream(self) -> pylsl.StreamInfo:
        deadline = time.monotonic() + PATIENCE_S
        while self._process.poll() is None and time.monotonic() < deadline:
            if not (self._folder / "socket").exists():
                time.sleep(FRAME_S)
            elif found := pylsl.resolve_byprop(
                "source_id", source_id(self._profile, "control"), 1, 1
            ):
                return found[0]
        raise self._failure("did not appear on LSL")

    def _failure(self, what: str) -> Failure:
        last_line = (self._folder / "log").read_text().strip().rpartition("\n")[2]
        return Failure(f"the demo's daemon {what}; its last words: {last_line}")


def patience(name: str | None = None) -> dict[str, Any]:
    """Changes that let a daemon, and this profile's simulator, sit out a busy computer's stalls.

    Only for a robot that nobody is strapped to.
    """
    devices = load_profile(name).stand_in.devices if name else {}
    drives = [f"simulation.devices.{k}.timeout_ms" for k, d in devices.items() if d.driver == "sim"]
    return dict.fromkeys(["safety.max_stall_ms", "emg.max_age_ms", *drives], STALL_MS)


@contextmanager
def live_demo(name: str, model: Path, longest_s: float) -> Iterator[LiveDemo]:
    """Its socket and log go beside `model`. It ends by itself, should the demo be killed."""
    configure_lsl("machine")
    folder = model.parent
    changes = {"lsl.source": f"demo-{os.getpid()}", **patience(name)}
    command = [sys.executable, "-P", "-m", "controllerd", "run", name, "--sim", "--json"]
    command += ["--model", str(model), "--socket", str(folder / "socket")]
    command += ["--duration", str(longest_s), *(f"--set={k}={v}" for k, v in changes.items())]
    with (
        (folder / "log").open("w") as log,
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log, text=True) as process,
    ):
        try:
            yield LiveDemo(load_profile(name, changes), process, folder)
        finally:
            process.terminate()
