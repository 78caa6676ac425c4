"""`stop` reaches every daemon that the user could mean."""

import contextlib
import os
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import pytest

from controllerd import Daemon, Failure, client
from fake_daemon import FakeDaemon
from support import cli, cli_json, refused, wait_for


@pytest.fixture
def places(monkeypatch, socket_path):
    """No socket is named, and each default place lies in this test's own folder."""
    folder = socket_path.parent
    monkeypatch.setenv("XDG_RUNTIME_DIR", f"{folder}/run")
    monkeypatch.setenv("HOME", f"{folder}/home")
    monkeypatch.setattr(client, "SERVICE_SOCKET", f"{folder}/service/control.sock")
    monkeypatch.delenv("CONTROLLERD_SOCKET")
    return SimpleNamespace(
        user=f"{folder}/run/controllerd/control.sock",
        service=client.SERVICE_SOCKET,
        home=f"{folder}/home/.cache/controllerd/control.sock",
    )


@contextlib.contextmanager
def frozen(path, backlog_is_full):
    """A socket whose process accepts nothing."""
    Path(path).parent.mkdir(parents=True)
    with socket.socket(socket.AF_UNIX) as listener, socket.socket(socket.AF_UNIX) as earlier:
        listener.bind(path)
        listener.listen(0)
        if backlog_is_full:
            earlier.connect(path)
        yield


def test_stop_goes_to_every_default_place_and_says_which(places):
    with (
        FakeDaemon(places.user) as user,
        FakeDaemon(places.service) as service,
        FakeDaemon(places.home) as home,
    ):
        said = cli("stop")
        assert user.heard == service.heard == home.heard == ["stop"]
        assert (said.code, said.out) == (0, "fault, mode idle (stop)\n")
        assert all(place in said.err for place in vars(places).values())
        assert cli_json("stop") == user.status | {"stopped": list(vars(places).values())}
        assert Daemon().stop()["state"] == "fault"
        assert service.heard == ["stop"] * 3


def test_a_named_socket_means_that_daemon_only(places, monkeypatch):
    with FakeDaemon(places.user) as user, FakeDaemon(places.service) as service:
        assert cli("stop", "--socket", places.user).code == 0
        monkeypatch.setenv("CONTROLLERD_SOCKET", places.home)
        assert "no daemon is listening" in refused("stop", code=1)
        assert (user.heard, service.heard) == (["stop"], [])


@pytest.mark.parametrize("backlog_is_full", [False, True])
def test_a_hung_daemon_delays_no_other_and_is_reported(places, monkeypatch, backlog_is_full):
    monkeypatch.setattr(client, "TIMEOUT_S", 1000)
    with FakeDaemon(places.service) as service:
        with ThreadPoolExecutor(1) as pool, frozen(places.user, backlog_is_full):
            pool.submit(Daemon().stop)
            wait_for(lambda: service.heard)
        Path(places.user).unlink()
        Path(places.user).parent.rmdir()
        monkeypatch.setattr(client, "TIMEOUT_S", 0.5)
        with frozen(places.user, backlog_is_full):
            said = refused("stop", code=1)
    assert places.user in said and "hardware stop" in said
    assert f"stopped the daemon at {places.service}" in said


def test_a_dead_daemons_socket_is_no_failure(places):
    with frozen(places.user, backlog_is_full=False):
        pass
    with FakeDaemon(places.service):
        assert Daemon().stop()["stopped"] == [places.service]
    with pytest.raises(Failure, match="no daemon is listening"):
        Daemon().stop()


@pytest.mark.skipif(os.geteuid() != 0, reason="taking on another user needs root")
def test_a_daemon_that_the_user_may_not_stop_is_a_failure(places, socket_path):
    script = (
        "import os; from controllerd import client\n"
        f"client.SERVICE_SOCKET = {places.service!r}\n"
        "os.setgroups([]); os.setgid(4002); os.setuid(4002)\n"
        "client.request(None, 'stop')"
    )
    with FakeDaemon(places.user) as user, FakeDaemon(places.service):
        for path in (Path(places.user), *Path(places.user).parents[:3]):
            os.chown(path, 4002, 4002)
        Path(places.service).parent.chmod(0o750)
        done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert user.heard == ["stop"] and f"no right to use {places.service}" in done.stderr


def test_other_commands_say_which_of_two_daemons_they_address(places):
    with FakeDaemon(places.user) as user:
        assert cli("mode", "assist").err == ""
        with FakeDaemon(places.service) as service:
            assert f"warning: addressing the daemon at {places.user}" in cli("mode", "assist").err
    assert (user.heard, service.heard) == (["assist", "assist"], [])


def test_mode_says_whose_model_is_loaded(socket_path):
    with FakeDaemon(socket_path, person="P07"):
        said = cli("mode", "assist")
    assert (said.out, said.err) == ("idle, mode idle\n", "the model is that of P07\n")
