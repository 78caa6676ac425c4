"""Whatever fails in a live daemon, the outputs end up off, on a drive with no time-out."""

import json
import os
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from controllerd.daemon.heat import WARM, HeatMemory
from controllerd.daemon.requests import MAX_DEPTH
from support import Bench, LiveDaemon, wait_for


def latching_rig(tmp_path, does="nothing", *changes):
    device = {"rig": {"driver": "latching", "witness": str(tmp_path / "drive"), "does": does}}
    changes = (f"devices={json.dumps(device)}", "safety.safe_state.lower_s=0.2", *changes)
    return LiveDaemon("exoskeleton", changes=changes)


@pytest.mark.parametrize(
    ("does", "cause"),
    [
        ("nan phase", "device_lost: rig: its phase_error_s is nan"),
        ("exit", "device_lost: rig: SystemExit"),
        ("lose a thread", "internal_error: ZeroDivisionError"),
        ("hang", "loop_stalled: the loop hung"),
    ],
)
def test_a_misbehaving_driver_ends_in_a_fault_with_the_outputs_off(tmp_path, does, cause):
    with latching_rig(tmp_path, does) as daemon:
        daemon.send("mode", name="transparent")
        wait_for(lambda: (drive := tmp_path / "drive").exists() and drive.read_text() == "off")
        assert daemon.wait_for(state="fault")["fault"].startswith(cause)
        daemon.process.terminate()
        daemon.summary()


def test_if_the_ticks_cannot_go_on_the_outputs_are_cut_and_the_daemon_says_why(tmp_path):
    with latching_rig(tmp_path, "interrupt") as daemon:
        daemon.send("mode", name="transparent")
        assert daemon.process.wait() == 1 and (tmp_path / "drive").read_text() == "off"
        assert "turned the outputs off" in daemon.log and "Traceback" not in daemon.log


def test_a_note_of_any_depth_leaves_the_loop_running(tmp_path):
    with latching_rig(tmp_path) as daemon, socket.socket(socket.AF_UNIX) as connection:
        daemon.send("record", action="start", path=str(tmp_path / "a.xdf"))
        daemon.send("mode", name="transparent")
        connection.connect(daemon.socket)
        replies, taken = connection.makefile("rb"), []
        for depth in range(1, 1001):
            nested = "[" * depth + "]" * depth
            note = f'{{"command": "note", "event": "trial", "details": {{"a": {nested}}}}}\n'
            connection.sendall(note.encode())
            taken += [depth] * json.loads(replies.readline())["ok"]
        assert taken == list(range(1, MAX_DEPTH - 1))
        assert daemon.send("status")["state"] == "active"
        assert daemon.send("stop")["fault"].startswith("stop")
        daemon.send("record", action="stop")


@pytest.mark.timeout(600)
def test_any_function_of_a_live_daemon_may_raise(model_file):
    with tempfile.TemporaryDirectory() as folder:
        done = subprocess.run(
            [sys.executable, "-m", "campaign.injection", model_file, folder],
            cwd=Path(__file__).parent,
            stdout=subprocess.PIPE,
            check=True,
        )
    outcomes = json.loads(done.stdout)
    assert {p: o for p, o in outcomes.items() if o not in ("off", "unharmed")} == {}
    assert outcomes["outlets.Outlets.publish"] == outcomes["devices.Devices.write"] == "off"
    assert {"disk.DiskQueue._write", "server._parse", "deadman.Deadman._look"} <= outcomes.keys()


def test_the_motors_heat_outlasts_a_killed_daemon(model_file):
    arguments = ("exoskeleton", "--sim", "--model", model_file)
    saved = Path(os.environ["XDG_STATE_HOME"], "controllerd", "exoskeleton.sim.heat.json")
    with LiveDaemon(*arguments, "--mode", "arm-support"):
        wait_for(lambda: json.loads(saved.read_text())["mean_square"]["shoulder"] > 0.01 * 25**2)
    with LiveDaemon(*arguments) as daemon:
        assert 0.002 < daemon.send("signals", names=["heat"])["signals"]["heat"][0] < 1


@pytest.mark.parametrize(
    ("text", "heat"),
    [
        (None, 0),
        ('{"time": 939, "mean_square": {"elbow": 225}}', 1 / 2.718281828),
        ('{"time": 5000, "mean_square": {"elbow": 225}}', 1),
        ('{"time": 939, "mean_square": {"elbow": NaN}}', WARM),
        ('{"time": 9', WARM),
        ("[]", WARM),
    ],
)
def test_a_motor_cools_while_the_daemon_is_down_and_is_warm_if_in_doubt(
    model, monkeypatch, text, heat
):
    folder = Path(os.environ["XDG_STATE_HOME"], "controllerd")
    folder.mkdir()
    if text:
        (folder / "exoskeleton.heat.json").write_text(text)
    monkeypatch.setattr("time.time", lambda: 1000.0)
    bench = Bench(model, settle=False)
    memory = HeatMemory(bench.controller, simulated=False)
    assert bool(memory.start()) == (heat == WARM)
    memory.close()
    assert bench.signals["heat.elbow"][0] == pytest.approx(heat)
