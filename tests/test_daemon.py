"""The live daemon, from outside: its command line, its socket and its streams."""

import contextlib
import json
import os
import signal
import socket
import stat
import subprocess
import sys
import time

import numpy as np
import pylsl
import pytest

from controllerd.config.profile_file import load_profile
from controllerd.daemon.server import MAX_CLIENTS
from controllerd.protocols.demo import simulated_time
from controllerd.protocols.simulated_rig import SimulatedRig
from controllerd.simulation.limb import STEP_S
from support import CONTROLLERD, LiveDaemon, cli, cli_json, pull, refused, wait_for


@pytest.fixture
def daemon(model_file):
    with LiveDaemon("exoskeleton", "--sim", "--model", model_file) as running:
        running.wait_ticks(600)
        yield running


def connected(path):
    connection = socket.socket(socket.AF_UNIX)
    connection.connect(str(path))
    connection.settimeout(60)
    return connection


def test_a_session_from_idle_to_shutdown(daemon, model_file, socket_path):
    events = daemon.inlet("events")
    status = cli_json("status")
    assert (status["state"], status["mode"], status["fault"]) == ("idle", "idle", None)
    assert status["modes"] == ["idle", *load_profile("exoskeleton").modes]
    assert stat.S_IMODE(socket_path.stat().st_mode) == 0o660

    assert cli("mode", "assist").out == "active, mode assist\n"
    assert cli_json("set", "assist.gain", ".5")["settings"]["gain"] == 0.5
    assert cli_json("set", "assist_kp", "[0.4, 0.1]")["settings"]["assist_kp"] == [0.4, 0.1]
    assert cli_json("load", model_file)["state"] == "active"
    text = 'é \x1b[2J\n{"event": "forged"}'
    cli_json("mark", text)
    assert cli_json("stop")["fault"].startswith("stop")
    assert "a fault is latched" in refused("mode", "assist", code=1)
    assert cli_json("mode", "idle")["state"] == "fault"
    assert cli_json("reset")["state"] == "idle"
    markers = [json.loads(marker) for marker in pull(events, 7)["event"]]
    assert [m["event"] for m in markers] == ["mode", "set", "set", "load", "mark", "fault", "reset"]
    assert markers[4]["text"] == text

    cli_json("shutdown")
    summary = daemon.summary()
    assert set(summary["lateness_us"]) == set(summary["compute_us"]) == {"p50", "p99", "max"}
    logged = [json.loads(line)["event"] for line in daemon.log.splitlines()]
    assert "mark" in logged and "forged" not in logged
    assert not list(socket_path.parent.iterdir())
    assert "no daemon is listening" in refused("status", code=1)


def test_streams_have_labels_units_and_acquisition_times(daemon):
    emg, control = daemon.inlet("emg"), daemon.inlet("control")
    assert (emg.info().nominal_srate(), set(emg.info().get_channel_units())) == (2000, {"volts"})
    units = dict(
        zip(control.info().get_channel_labels(), control.info().get_channel_units(), strict=True)
    )
    assert units["angle.elbow"] == "radians" and units["command.shoulder"] == "newton-meters"
    before = pylsl.local_clock()
    raw, ticks = pull(emg, 1000), pull(control, 1000)
    assert raw["emg.brachialis"].std() > 1e-6 and ticks["envelope.brachialis"].any()
    assert np.median(np.diff(raw["stamp"])) == pytest.approx(0.0005)
    assert (np.diff(ticks["tick"]) >= 1).all()
    np.testing.assert_allclose(np.diff(ticks["stamp"]), np.diff(ticks["tick"]) / 1000, atol=1e-8)
    assert before - 60 < ticks["stamp"][-1] <= pylsl.local_clock()


def test_bad_commands_get_clear_errors_and_leave_the_loop_untouched(daemon, model, tmp_path):
    before = daemon.send("mode", name="assist")
    muscles = [model.muscles[0].model_copy(update={"name": "soleus"}), *model.muscles[1:]]
    model.model_copy(update={"muscles": muscles}).save(tmp_path / "other.json")
    os.mkfifo(tmp_path / "pipe")
    for arguments, message in [
        (("mode", "turbo"), "choose from: idle, transparent"),
        (("set", "assist.gain", "99"), "less than or equal to 3"),
        (("set", "assist.gain", "-1"), "greater than or equal to 0"),
        (("set", "assist.gain", "nan"), "finite"),
        (("set", "assist.gian", "1"), "did you mean 'gain'"),
        (("set", "assist.kp", "[1,2,3]"), "one for each of"),
        (("set", "actuators.elbow.max_torque_nm", "99"), "cannot change while running"),
        (("set", "safety.max_stall_ms", "999"), "cannot change while running"),
        (("load", tmp_path / "other.json"), "differ from the rig's"),
        (("load", tmp_path / "pipe"), "not an ordinary file"),
        (("mark", "x" * 2000), "1000 characters at most"),
    ]:
        assert message in refused(*arguments)

    with connected(daemon.socket) as connection, connection.makefile("rb") as replies:
        for junk, message in [
            (b"\xff\x00junk", "not JSON"),
            (b"[" * 10_000, "not JSON"),
            (b"[1]", "no command"),
            (b'{"command": "fly"}', "unknown command"),
            (b'{"command": "mode"}', "takes name"),
            (b'{"command": "mode", "name": []}', "must be a string"),
            (b"x" * 3_000_000, "too long"),
        ]:
            connection.sendall(junk + b"\n")
            assert message in json.loads(replies.readline())["error"]
        connection.sendall(b'{"command": "status"}\n')
        after = json.loads(replies.readline())
    assert after["ticks"] > before["ticks"]
    assert all(after[key] == before[key] for key in ("state", "mode", "settings", "fault"))


def test_stop_gets_through_a_flood_of_clients_and_a_hung_consumer(daemon):
    daemon.send("mode", name="transparent")
    with contextlib.ExitStack() as stack:
        stack.callback(daemon.inlet("control").close_stream)
        for _ in range(3 * MAX_CLIENTS):
            never_reads = stack.enter_context(connected(daemon.socket))
            never_reads.sendall(b'{"command": "status"}\n' * 2000)
        status = daemon.send("stop")
    assert status["state"] == "fault" and status["dropped"]["clients"] > 0


def test_a_second_daemon_is_refused_and_a_stale_socket_is_no_obstacle(daemon, model_file):
    arguments = ("exoskeleton", "--sim", "--model", model_file)
    daemon.send("mode", name="transparent")
    assert "already running" in refused("run", *arguments, code=1)
    assert daemon.send("status")["state"] == "active"
    daemon.process.kill()
    daemon.process.wait()
    with LiveDaemon(*arguments) as restarted:
        assert restarted.send("status")["state"] == "idle"


def test_a_file_in_the_sockets_place_is_kept(socket_path):
    socket_path.write_text("precious")
    assert "not a socket" in refused("run", "exoskeleton", "--sim")
    assert socket_path.read_text() == "precious"


def test_feeds_the_watchdog_and_faults_after_a_stall(model_file, socket_path, monkeypatch):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"{socket_path}.notify")
        systemd.settimeout(60)
        monkeypatch.setenv("NOTIFY_SOCKET", f"{socket_path}.notify")
        monkeypatch.setenv("WATCHDOG_USEC", "400000")
        with LiveDaemon(
            "exoskeleton", "--sim", "--model", model_file, "--mode", "assist"
        ) as daemon:
            assert [systemd.recv(99) for _ in range(2)] == [b"READY=1", b"WATCHDOG=1"]
            daemon.wait_for(state="active")
            daemon.process.send_signal(signal.SIGSTOP)
            time.sleep(1.3)
            daemon.process.send_signal(signal.SIGCONT)
            status = daemon.wait_for(state="fault")
    assert status["fault"].startswith("loop_stalled") and status["missed"] > 1000


def test_sigterm_lowers_the_arm_before_the_daemon_ends(daemon):
    daemon.send("mode", name="transparent")
    daemon.wait_ticks(1000)
    control = daemon.inlet("control")
    labels = control.info().get_channel_labels()
    daemon.process.terminate()
    rows = []
    while daemon.process.poll() is None:
        rows += control.pull_chunk(0.05)[0]
    assert daemon.summary()["mode"] == "transparent"
    command = np.array(rows)[:, labels.index("command.shoulder")]
    powered = np.array(rows)[command != 0, labels.index("tick")]
    assert np.ptp(powered) > 1900 and command[-1] == 0
    assert np.abs(np.diff(command)).max() <= 0.3 + 1e-9


def test_at_4_khz_every_tick_is_published_however_seldom_and_replays(model_file, tmp_path):
    arguments = ("--sim", "--model", model_file, "--record", path := tmp_path / "fast.xdf")
    changes = ("loop.rate_hz=4000", "lsl.publish_ms=200", "safety.safe_state.lower_s=0.1")
    with LiveDaemon("exoskeleton", *arguments, changes=changes) as daemon:
        daemon.wait_ticks(2400)
        daemon.send("mode", name="transparent")
        control = pull(daemon.inlet("control"), 2000)
        daemon.wait_ticks(20_000)  # by when a backlog would have left the ring
        daemon.send("shutdown")
        summary = daemon.summary()
    np.testing.assert_array_equal(
        np.diff(control["tick"]), (4000 * control["interval"][1:]).round()
    )
    assert not any(summary["dropped"].values())
    assert cli_json("replay", path)["mismatches"] == 0


def test_a_log_that_nobody_reads_does_not_stop_the_loop(model_file):
    with LiveDaemon(
        "exoskeleton", "--sim", "--model", model_file, stderr=subprocess.PIPE
    ) as daemon:
        wait_for(
            lambda: [daemon.send("mark", text="x" * 1000) for _ in range(50)][-1]["dropped"][
                "log_lines"
            ]
        )
        daemon.wait_ticks(100)


def test_stop_imports_nothing_heavy(daemon):
    command = [sys.executable, "-X", "importtime", CONTROLLERD, "stop"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert "click" in imported and not imported & {"numpy", "pydantic", "rich", "asyncio"}
    assert daemon.send("status")["state"] == "fault"


def test_the_demos_clock_keeps_time_with_the_simulator_through_missed_ticks_and_stalls(model):
    rig, ticks, steps = SimulatedRig(load_profile("exoskeleton"), model), [], []
    for missed in (0, 3, 0, 150, 0, 400, 0):
        rig.ticks += missed
        ticks.append(rig.watch(0.001)[0]["tick"][-1])
        steps.append(rig.world.steps)
    elapsed = (np.array(steps) - steps[0]) * STEP_S
    np.testing.assert_allclose(simulated_time(np.array(ticks), 1000), elapsed, atol=0.0015)


def test_the_demo_runs_every_mode_and_assistance_shows():
    result = subprocess.run([CONTROLLERD, "demo", "--json"], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    work = {mode: e["estimated_work_j"] for mode, e in json.loads(result.stdout)["modes"].items()}
    assert list(work) == ["transparent", "assist", "assist-gravity"]
    assert work["assist"] < 0.8 * work["transparent"]
