"""Troubles that only a real process can have, judged afterwards from its own recording."""

import contextlib
import json
import os
import resource
import signal
import socket
import subprocess
import sys
from pathlib import Path
from unittest.mock import patch

import numpy as np

from campaign.invariants import AS_COMMANDS, violations
from controllerd.analysis.differences import Differences
from controllerd.config.profile_file import load_profile
from controllerd.errors import Failure
from controllerd.recording.format import JOURNAL
from controllerd.recording.replay import Replay, WhatIf
from controllerd.recording.session import Header, load_session
from support import LiveDaemon, wait_for

TROUBLES = ("wall clock", "full disk", "hung consumer", "flood", "stalled loop")
CONSUMER = """
import os, signal, sys, pylsl
from controllerd.hal.lsl_scope import configure_lsl
configure_lsl("machine")
inlet = pylsl.StreamInlet(pylsl.resolve_byprop("source_id", sys.argv[1], 1, 60)[0])
inlet.open_stream(60)
print(flush=True)
os.kill(os.getpid(), signal.SIGSTOP)
"""


def live_sequence(name, model_file, folder, seed):
    """Returns its violations."""
    rng, profile, problems = np.random.default_rng(seed), load_profile(name), []
    path, clock = folder / f"{name}-{seed}.xdf", folder / f"{name}-{seed}.clock"
    clock.write_bytes(bytes(8))
    shim, source = clock.with_suffix(".so"), Path(__file__).with_name("wall_clock.c")
    subprocess.run(["cc", "-shared", "-fPIC", "-o", shim, source, "-ldl"], check=True)
    with contextlib.ExitStack() as stack:
        with patch.dict(os.environ, LD_PRELOAD=str(shim), WALL_CLOCK_FILE=str(clock)):
            daemon = stack.enter_context(
                LiveDaemon(name, "--sim", "--model", model_file, "--record", path)
            )
        daemon.wait_ticks(700)
        for trouble in rng.permutation(TROUBLES):
            for command in (
                {"command": "reset"},
                {"command": "mode", "name": rng.choice(list(profile.modes))},
            ):
                with contextlib.suppress(Failure):
                    daemon.send(command.pop("command"), **command)
            before = daemon.send("status")
            _cause(trouble, daemon, stack, clock, rng)
            cause = (daemon.send("status")["fault"] or "").partition(":")[0]
            if before["state"] == "active" and (cause == "loop_stalled") != (
                trouble == "stalled loop"
            ):
                problems.append(f"{trouble} led to {cause or 'no fault'}")
        daemon.process.terminate()
        daemon.summary()
        days = {
            json.loads(line)["timestamp"][:10]
            for line in daemon.log.splitlines()
            if line.startswith("{") and line.endswith("}")
        }
    if len(days) < 2:
        problems.append("the wall clock did not step")

    control, commands = load_session(path).control, {}

    def note(stream, entry):
        if stream == JOURNAL:
            commands.setdefault(entry["after"], []).append(AS_COMMANDS.get(entry["change"]))

    Header.read(path).scan(lambda *_: None, note)
    Replay(path, WhatIf()).run((differences := Differences()).add)
    if control["command"][-1].any() or differences.summary()["mismatches"]:
        problems.append("the outputs were on at the end, or the replay differs")
    return problems + violations(profile, control, commands)


def _cause(trouble, daemon, stack, clock, rng):
    pid = daemon.process.pid
    if trouble == "wall clock":
        np.memmap(clock, np.int64)[0] = rng.choice([-400, 400]) * 86_400
        daemon.wait_ticks(300)
        daemon.send("mark", text="a year away")
    elif trouble == "full disk":
        resource.prlimit(pid, resource.RLIMIT_FSIZE, (50_000, resource.RLIM_INFINITY))
        wait_for(lambda: daemon.send("status")["recording"]["problem"])
        resource.prlimit(pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    elif trouble == "hung consumer":
        command = [sys.executable, "-c", CONSUMER, daemon.send("status")["source_id"]]
        consumer = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE))
        stack.callback(consumer.kill)
        consumer.stdout.readline()
    elif trouble == "flood":
        for _ in range(60):
            client = stack.enter_context(socket.socket(socket.AF_UNIX))
            client.connect(daemon.socket)
            client.send(b'{"command": "status"}\n' * 5 + rng.bytes(50))
    else:
        daemon.process.send_signal(signal.SIGSTOP)
        with contextlib.suppress(subprocess.TimeoutExpired):
            daemon.process.wait(1.1)
        daemon.process.send_signal(signal.SIGCONT)
    daemon.wait_ticks(100)
