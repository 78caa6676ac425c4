"""Ways to run the product: as a command, as a live daemon, and tick by tick."""

import contextlib
import io
import json
import os
import secrets
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import pylsl

from controllerd import client
from controllerd.cli import main
from controllerd.config.profile_file import load_profile
from controllerd.errors import Failure
from controllerd.loop.assembly import assemble, make_drivers, rig_of
from controllerd.protocols.demo import patience

CONTROLLERD = str(Path(sys.executable).with_name("controllerd"))
PATIENCE_S = 90
# A busy test machine must not look like a broken rig, and the other tests need the time.
TOLERANT = {"loop.priority": 0, "loop.spin_us": 0}


def cli(*arguments):
    """Run a command in this process. An exception that would be a traceback fails the test."""
    out, err, code = io.StringIO(), io.StringIO(), 0
    with (
        patch.object(sys, "argv", ["controllerd", *map(str, arguments)]),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        warnings.catch_warnings(action="always"),
    ):
        try:
            main()
        except SystemExit as exit:
            code = exit.code
    return SimpleNamespace(code=code, out=out.getvalue(), err=err.getvalue())


def cli_json(*arguments):
    result = cli(*arguments, "--json")
    assert result.code == 0, result.err
    return json.loads(result.out)


def refused(*arguments, code=2):
    result = cli(*arguments)
    assert (result.code, result.out) == (code, ""), result
    return result.err


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)
    return result


def write_csv(path, **columns):
    rows = np.column_stack(list(columns.values()))
    np.savetxt(path, rows, delimiter=",", header=",".join(columns), comments="")
    return path


class LiveDaemon(contextlib.AbstractContextManager):
    def __init__(self, *arguments, changes=(), stderr=None):
        self.source, self.socket = f"test-{secrets.token_hex(6)}", os.environ["CONTROLLERD_SOCKET"]
        command = [CONTROLLERD, "run", "--json", *map(str, arguments)]
        tolerant = TOLERANT | patience(str(arguments[0]) if "--sim" in arguments else None)
        for change in (
            *(f"{k}={v}" for k, v in tolerant.items()),
            *changes,
            f"lsl.source={self.source}",
        ):
            command += ["--set", change]
        self._log = tempfile.TemporaryFile("a+")  # noqa: SIM115
        self.process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=stderr or self._log)
        wait_for(self._answers)

    def __exit__(self, *_):
        self.process.kill()
        self.process.communicate()
        self._log.close()

    def _answers(self):
        assert self.process.poll() is None, self.log
        with contextlib.suppress(Failure):
            return self.send("status")["ticks"]

    @property
    def log(self):
        self._log.seek(0)
        return self._log.read()

    def send(self, command, **arguments):
        return client.request(self.socket, command, **arguments)

    def wait_for(self, **wanted):
        return wait_for(lambda: (s := self.send("status")).items() >= wanted.items() and s)

    def wait_ticks(self, count):
        goal = self.send("status")["ticks"] + count
        wait_for(lambda: self.send("status")["ticks"] >= goal)

    def inlet(self, name):
        query = f"name='controllerd-{name}' and contains(source_id, ':{self.source}@')"
        (found,) = pylsl.resolve_bypred(query, 1, PATIENCE_S)
        inlet = pylsl.StreamInlet(found)
        inlet.open_stream(PATIENCE_S)
        return inlet

    def summary(self):
        out, _ = self.process.communicate(timeout=PATIENCE_S)
        assert self.process.returncode == 0, self.log
        return json.loads(out)


def pull(inlet, count):
    """The next samples, by label, with their time stamps under `stamp`."""
    rows, stamps = inlet.pull_chunk(PATIENCE_S, count)
    assert len(rows) == count
    labels = inlet.info().get_channel_labels()
    return dict(zip(labels, np.array(rows).T, strict=True)) | {"stamp": np.array(stamps)}


class Bench:
    """The exoskeleton's controller on a driver whose readings a test sets.

    Those obey no physics, so the watches are left out unless it is `watched`.
    """

    def __init__(self, model, changes=None, settle=True, simulated=True, watched=False):
        device = {"devices": {"rig": {"driver": "bench-top"}}, "modes.unruly": {}}
        self.profile = load_profile("exoskeleton", device | (changes or {}))
        drivers = make_drivers(self.profile, rig_of(self.profile, model), simulated=False)
        self.driver = drivers["rig"]
        self.controller = assemble(self.profile, drivers, model, simulated)
        self.supervisor, self.signals = self.controller.supervisor, self.controller.signals
        if not watched:
            self.supervisor.stop_watching()
        self.controller.devices.connect()
        self.ticks = 0
        self.run(600 if settle else 0)

    def run(self, ticks, signal="command"):
        """Returns the signal at each tick."""
        seen = []
        for _ in range(ticks):
            self.controller.tick(self.ticks, self.ticks / 1000)
            self.ticks += 1
            seen.append(self.signals[signal].copy())
        return np.array(seen)

    def select(self, name):
        mode = self.supervisor.find(name)
        self.supervisor.enable(mode, *self.supervisor.prepare(mode))
        return self

    @property
    def condition(self):
        cause = self.supervisor.cause
        return self.supervisor.state, cause and cause.name
