"""Clients that send, wait, give up and die in any order, on the real socket, in pretend time."""

import asyncio
import json
import socket
import tempfile
from dataclasses import dataclass

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    precondition,
    rule,
    run_state_machine_as_test,
)

from controllerd.daemon import server
from controllerd.daemon.commands import Commands
from controllerd.daemon.host import Host
from controllerd.daemon.requests import QUICK_S
from support import Bench

STEPS = 30
# Each request names a mode of its own, which tells whose request turned the motors on.
MODES = {f"m{n}": {"law": "constant", "command": [1, 1]} for n in range(STEPS)}
PROFILE = {"modes": MODES, "safety.fade_ms": 50, "safety.safe_state.lower_s": 0.1}


class PretendHost(Host):
    """Time passes, and slow work ends, only when the test says."""

    def __init__(self):
        super().__init__()
        self.time, self.working = 0.0, []

    def now(self):
        return self.time

    async def sleep(self, seconds):
        await asyncio.sleep(0)

    async def offload(self, work, *arguments):
        self.working.append(done := asyncio.Event())
        await done.wait()
        return work(*arguments)


@dataclass
class Client:
    connection: socket.socket
    sent: float
    mode: str | None
    overruled: bool = False

    @property
    def is_there(self):
        return self.connection.fileno() >= 0


class Clients(RuleBasedStateMachine):
    def __init__(self, model_file, started):
        super().__init__()
        self.model_file, self.started = model_file, started
        self.bench, self.host, self.clients = Bench(None, PROFILE, False), PretendHost(), []
        self.folder = tempfile.TemporaryDirectory()
        self.listener = socket.socket(socket.AF_UNIX, socket.SOCK_STREAM | socket.SOCK_NONBLOCK)
        self.listener.bind(f"{self.folder.name}/s")
        self.listener.listen()
        self.loop = asyncio.new_event_loop()
        commands = Commands(self.bench.controller, True, dict, self.host)
        self.serving = self.loop.create_task(server.Server(self.listener, commands.handle).run())
        self.bench.run(1)

    def send(self, request, mode=None):
        connection = socket.socket(socket.AF_UNIX)
        connection.connect(f"{self.folder.name}/s")
        connection.sendall(json.dumps(request).encode() + b"\n")
        self.clients.append(Client(connection, self.host.time, mode))

    def settle(self):
        """Let the daemon get on, and judge each mode that starts and each time the motors do."""
        supervisor, driver = self.bench.supervisor, self.bench.driver
        for _ in range(25):
            mode_before, was_on = supervisor.mode, driver.enabled
            self.loop.run_until_complete(asyncio.sleep(0))
            self.bench.run(1)
            if supervisor.mode not in (mode_before, "idle") or (driver.enabled and not was_on):
                (client,) = [c for c in self.clients if c.mode == supervisor.mode]
                assert client.is_there and not client.overruled
                assert self.host.time <= client.sent + QUICK_S
                self.started.append(client.mode)

    @rule(then=st.sampled_from(["waits", "waits", "closes its sending half", "dies at once"]))
    def ask_for_a_mode(self, then):
        mode = f"m{len(self.clients)}"
        self.send({"command": "mode", "name": mode}, mode)
        if then == "dies at once":
            self.clients[-1].connection.close()
        elif then != "waits":
            self.clients[-1].connection.shutdown(socket.SHUT_WR)
        self.settle()

    @rule(command=st.sampled_from(["load", "reset", "reset"]))
    def ask_for_something_slow(self, command):
        self.send({"command": command} | ({"path": self.model_file} if command == "load" else {}))
        self.settle()

    @rule(request=st.sampled_from([{"command": "stop"}, {"command": "mode", "name": "idle"}]))
    def halt_and_hang_up(self, request):
        for client in self.clients:
            client.overruled = True
        self.send(request)
        self.clients[-1].connection.close()
        self.settle()
        assert self.bench.supervisor.mode == "idle"

    @precondition(lambda self: self.clients)
    @rule(age=st.integers(0, 3))
    def give_up_or_die(self, age):
        self.clients[-1 - age % len(self.clients)].connection.close()

    @rule(seconds=st.sampled_from([0.5, 5.0]))
    def wait(self, seconds):
        self.host.time += seconds

    @precondition(lambda self: self.host.working)
    @rule()
    def finish_the_slow_work(self):
        self.host.working.pop(0).set()
        self.settle()

    def teardown(self):
        tasks = asyncio.all_tasks(self.loop)
        for task in tasks:
            task.cancel()
        self.loop.run_until_complete(asyncio.gather(*tasks, return_exceptions=True))
        for each in (self.loop, self.listener, *(client.connection for client in self.clients)):
            each.close()
        self.folder.cleanup()


def test_the_motors_come_on_only_for_a_mode_whose_client_is_still_there(model_file, monkeypatch):
    monkeypatch.setattr(server, "PACE_S", 0)
    monkeypatch.setattr("controllerd.daemon.commands.precompile", lambda path: None)
    started = []
    run_state_machine_as_test(
        lambda: Clients(str(model_file), started),
        settings=settings(max_examples=60, stateful_step_count=STEPS),
    )
    assert len(started) >= 10, "too few modes started for the test to mean much"
