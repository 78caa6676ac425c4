"""Breaks, in turn, every function that a live daemon runs, while its motors are on.

`python -m campaign.injection MODEL FOLDER` prints each outcome as JSON. A first run finds the
functions, so a new one is covered without being listed. Each daemon is a fork of this process.
"""

import contextlib
import gc
import json
import mmap
import multiprocessing
import os
import signal
import sys
import threading
import time
import types
from pathlib import Path

import numpy as np

import controllerd
from controllerd import client
from controllerd.daemon.daemon import Daemon
from controllerd.daemon.queries import description
from controllerd.daemon.realtime import settle_interpreter
from controllerd.daemon.socket_file import SocketFile
from controllerd.errors import Failure
from controllerd.myoprocessors.model import load_model
from support import TOLERANT, Bench, wait_for

SOURCE = controllerd.__path__[0]
QUICK = TOLERANT | {
    "safety.fade_ms": 50,
    "safety.safe_state.lower_s": 0.1,
    "safety.max_stall_ms": 1000,
    "loop.rate_hz": 250,
}
ON, WRITES, WAS_ON = range(3)
AT_ONCE = 4


def visit(socket, folder):
    """Every command, with the motors on. Any may fail."""

    def send(command, **arguments):
        with contextlib.suppress(Failure):
            return client.request(socket, command, **arguments)
        return {}

    send("record", action="start", path=f"{folder}/a.xdf")
    send("describe")
    send("signals", names=["angle"])
    send("mark", text="a mark")
    send("note", event="trial", details={})
    send("cue", cue={"kind": "track", "duration_s": 1, "path": [[0.6, 1], [0.5, 1]]})
    lease = send("lease", seconds=60).get("lease", 0)
    send("set", key="transparent.kp", value=1, lease=lease)
    send("renew", lease=lease)
    send("release", lease=lease)
    send("load", path=MODEL)
    send("mode", name="viscous", lease=send("lease", seconds=0.1).get("lease", 0))
    time.sleep(0.2)
    send("stop")
    send("reset")
    send("mode", name="transparent")
    send("record", action="stop")


def serve(socket, witness, when_on):
    """The daemon, on a drive that keeps its last command and has no `close`."""

    def write(now, command, enabled):
        if enabled and not witness[WAS_ON]:
            witness[WAS_ON] = True
            when_on()
        witness[ON] = enabled
        witness[WRITES] += 1

    BENCH.driver.write = write
    with SocketFile(socket) as socket_file:
        Daemon(BENCH.controller, socket_file, True).run("transparent", None)


def outcome(folder, when_on, before=lambda: None, after=lambda: None):
    folder.mkdir()
    witness = np.frombuffer(mmap.mmap(-1, 24), np.int64)
    socket = f"{folder}/s"
    if not (pid := os.fork()):
        os.dup2(os.open(folder / "log", os.O_WRONLY | os.O_CREAT), 2)
        try:
            before()
            serve(socket, witness, when_on)
            after()
        finally:
            os._exit(0)
    ended = False
    try:
        wait_for(lambda: witness[WAS_ON])
        visit(socket, folder)
        writes = witness[WRITES]
        wait_for(lambda: not witness[ON] or witness[WRITES] > writes + 10)
        found = "unharmed" if witness[ON] else "off"
        os.kill(pid, signal.SIGTERM)
        ended = wait_for(lambda: os.waitpid(pid, os.WNOHANG)[0])
        return "on after the daemon ended" if witness[ON] else found
    except AssertionError:
        return "on with no ticks" if witness[ON] else "off, but the daemon would not end"
    finally:
        if not ended:
            os.kill(pid, signal.SIGKILL)


def find_places():
    seen, is_on, path = set(), [], FOLDER / "places.json"

    def note(frame, event, _):
        if is_on and event == "call" and frame.f_code.co_filename.startswith(SOURCE):
            seen.add(place_of(frame.f_code))

    def watch():
        threading.setprofile(note)
        sys.setprofile(note)

    def save():
        path.write_text(json.dumps(sorted(seen & FUNCTIONS.keys())))

    assert outcome(FOLDER / "0", lambda: is_on.append(True), watch, save) == "unharmed"
    return json.loads(path.read_text())


def is_breakable(value):
    if type(value) is not types.FunctionType or not value.__code__.co_filename.startswith(SOURCE):
        return False
    return value.__qualname__ == value.__code__.co_qualname  # a kernel's differs


def place_of(code):
    return f"{Path(code.co_filename).stem}.{code.co_qualname}"


def broken(*_, **__):
    raise RuntimeError("broken on purpose")


def with_broken(number, place):
    def break_it():
        for function in FUNCTIONS[place]:
            freevars = function.__code__.co_freevars
            function.__code__ = broken.__code__.replace(co_freevars=freevars)

    return outcome(FOLDER / str(number), break_it)


if __name__ == "__main__":
    MODEL, FOLDER = sys.argv[1], Path(sys.argv[2])
    BENCH = Bench(load_model(Path(MODEL)), QUICK, settle=False, watched=True)
    FUNCTIONS = {}
    for each in gc.get_objects():
        if is_breakable(each):
            FUNCTIONS.setdefault(place_of(each.__code__), []).append(each)
    description(BENCH.controller)  # these two are slow, so they are done once for all the forks
    settle_interpreter()
    places = find_places()
    with multiprocessing.get_context("fork").Pool(AT_ONCE) as pool:
        outcomes = pool.starmap(with_broken, enumerate(places, 1), chunksize=1)
    print(json.dumps(dict(zip(places, outcomes, strict=True))))
