"""The service's files, `init`, `bench`, completion and the Python API."""

import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

import jsonschema
import numpy as np
import pytest

import controllerd
from controllerd import client
from controllerd.config.profile import LoopSection
from controllerd.daemon.logs import LogSink
from controllerd.daemon.socket_file import SocketFile
from controllerd.doctor.highest_rate import search
from controllerd.doctor.pace import advice
from controllerd.errors import Failure
from controllerd.shipped import shipped
from emulators import ROOT, example
from emulators.paddle import paddle
from support import CONTROLLERD, LiveDaemon, cli, cli_json, refused, wait_for, write_csv

needs_systemd = pytest.mark.skipif(
    not shutil.which("systemd-analyze"), reason="systemd is not installed"
)


@needs_systemd
def test_the_staged_service_passes_systemds_own_checks(tmp_path, model_file):
    staged = cli_json(
        "service", "install", "exoskeleton", "--root", tmp_path, "--model", model_file
    )
    cli_json("service", "install", "mr-orthosis", "--root", tmp_path)
    units = tmp_path / "etc/systemd/system"
    for unit in (
        units / staged["unit"],
        units / "controllerd@mr-orthosis.service",
        ROOT / "systemd/controllerd@.service",
    ):
        done = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
        assert (done.returncode, done.stdout + done.stderr) == (0, "")
    subprocess.run(
        ["systemd-sysusers", f"--root={tmp_path}"], check=os.geteuid() == 0, capture_output=True
    )
    assert os.geteuid() or "controllerd:x:" in (tmp_path / "etc/group").read_text()
    needs = {
        rig: (units / f"controllerd@{rig}.service.d/profile.conf").read_text()
        for rig in ("exoskeleton", "mr-orthosis")
    }
    assert (
        "AmbientCapabilities=CAP_NET_RAW CAP_NET_ADMIN" in needs["exoskeleton"]
        and "CAP_" not in needs["mr-orthosis"]
    )
    rules = (tmp_path / "etc/udev/rules.d/71-controllerd-mr-orthosis.rules").read_text()
    assert 'KERNEL=="ttyACM0"' in rules and 'ATTR{idVendor}=="1209"' in rules


def test_an_edited_profile_is_kept_and_a_service_never_starts_in_a_mode(tmp_path):
    cli_json("service", "install", "paddle", "--sim", "--root", tmp_path)
    (edited := tmp_path / "etc/controllerd/paddle.toml").write_text("# mine\n")
    assert "--replace" in refused("service", "install", "paddle", "--sim", "--root", tmp_path)
    assert edited.read_text() == "# mine\n"
    assert "--as-service" in (tmp_path / "etc/systemd/system/controllerd@.service").read_text()
    assert "must come up idle" in refused(
        "run", "paddle", "--as-service", "--sim", "--mode", "position"
    )


def test_the_stop_hook_turns_off_a_motor_that_a_killed_daemon_left_on(tmp_path):
    with paddle(tmp_path) as board:
        changes = [
            f"devices.paddle.serial.port={board.section['serial']['port']}",
            "devices.paddle.acknowledge_no_timeout=true",
        ]
        changes += [
            "devices.paddle.rate_hz=1000",
            "modes.transparent.command=[0.1]",
            "safety.max_sensor_age_ms=500",
        ]
        hook = (
            "service",
            "off",
            "paddle",
            "--as-service",
            *(f"--set={change}" for change in changes),
        )
        with LiveDaemon("paddle", "--mode", "transparent", changes=changes) as daemon:
            daemon.wait_for(state="active")
            daemon.wait_ticks(500)
            assert "a daemon is running" in refused(*hook, code=1)
        assert board.applied()["command.paddle"] == pytest.approx(0.1)
        assert cli(*hook).out == "turned off: paddle\n"
        wait_for(lambda: board.applied()["command.paddle"] == 0)
    assert "hardware stop" in cli(*hook).err


@pytest.mark.skipif(os.geteuid() != 0, reason="taking on other users needs root")
def test_the_group_finds_the_service_with_no_flags_and_others_are_refused(monkeypatch):
    def reach(group):
        script = (
            "import os; from controllerd import client\n"
            f"client.SERVICE_SOCKET = {path!r}\n"
            f"os.setgroups([{group}]); os.setgid(4002); os.setuid(4002)\n"
            "client._connect(None)"
        )
        return subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)

    monkeypatch.delenv("CONTROLLERD_SOCKET")
    with tempfile.TemporaryDirectory() as folder:
        monkeypatch.setenv("XDG_RUNTIME_DIR", f"{folder}/nobody")
        os.chown(folder, 4000, 4001)
        Path(folder).chmod(0o2750)
        with SocketFile(path := f"{folder}/control.sock") as socket_file:
            socket_file.listen()
            assert reach(4001).returncode == 0
            assert "join the daemon's group" in reach(4003).stderr
    assert client.SERVICE_SOCKET in (ROOT / "systemd/controllerd@.service").read_text()


def test_the_journal_gets_json_lines_with_their_priority(monkeypatch):
    journal, ours = socket.socketpair()
    status = os.fstat(ours.fileno())
    monkeypatch.setenv("JOURNAL_STREAM", f"{status.st_dev}:{status.st_ino}")
    (sink := LogSink(ours.fileno())).logger().error("fault", detail="two\n<0>lines")
    sink.close()
    line = journal.recv(1000)
    assert (
        line[:3] == b"<3>"
        and json.loads(line[3:])["detail"] == "two\n<0>lines"
        and line.count(b"\n") == 1
    )


def test_init_writes_a_profile_that_the_doctor_and_the_schema_check(tmp_path):
    written = cli_json("init", "paddle", "-o", tmp_path / "mine.toml")
    assert "never overwritten" in refused("init", "paddle", "-o", tmp_path / "mine.toml")
    assert "fit together" in cli("doctor", written["profile"], "--sim", "--listen", 1).out
    schema = jsonschema.Draft202012Validator(json.loads(Path(written["schema"]).read_text()))
    for path in (*shipped("profile").values(), *example("").parent.glob("*.toml")):
        schema.validate(tomllib.loads(path.read_text()))
    text = Path(written["profile"]).read_text()
    for old, new in (
        ("rest_deg", "rest_dg"),
        ("kp_nm_deg = 0.015", "kp_nm_deg = 5"),
        ("baud", "bawd"),
        ('"constant"', '"x"'),
    ):
        assert not schema.is_valid(tomllib.loads(text.replace(old, new))), new


def test_bench_times_both_loops_and_its_advice_follows_the_cause(model_files):
    bench = [CONTROLLERD, "bench", "paddle", "--duration=1", "--json", "--set=loop.priority=0"]
    bench += ["--model", model_files("paddle"), "--set=loop.rate_hz=250"]
    # No sensor is this fresh, so no rate holds, whatever the machine.
    result = json.loads(subprocess.check_output([*bench, "--set=safety.max_sensor_age_ms=0.1"]))
    assert result["empty_loop"]["ticks"] + result["empty_loop"]["missed"] >= 250
    assert [run["rate_hz"] for run in result["other_rates"]] == [100]
    assert result["highest_rate_hz"] is None and "stale" in result["other_rates"][0]["problem"]
    assert result["daemon"]["compute_us"]["p50"] > 0 and (result["holds"] or result["advice"])

    def run(late_us, missed=0, work_us=80):
        return {
            "fault": None,
            "ticks": 10_000,
            "missed": missed,
            "lateness_us": {"p99": late_us},
            "compute_us": {"p99": work_us},
        }

    for ours, empty, stolen, words in (
        (run(5), run(100), 0, []),
        (run(5, work_us=700), run(100), 0, ["lighter model"]),
        (run(300), run(400), 0, ["loop.spin_us to 400"]),
        (run(900, 200), run(900, 200), 0.1, ["hypervisor", "cause is the machine"]),
    ):
        said = " ".join(advice(ours, empty, LoopSection(), stolen))
        assert all(word in said for word in words) and bool(said) == bool(words)
    assert "never enables" in refused("bench", "paddle", "--hardware", "--mode", "position")


@pytest.mark.parametrize(
    ("own", "limit", "highest", "tried"),
    [
        (1000, 9000, 4000, [2000, 3000, 4000]),
        (1000, 2500, 2000, [2000, 3000]),
        (1500, 1600, 1500, [2000]),
        (1000, 300, 250, [500, 250]),
        (250, 50, None, [100]),
    ],
)
def test_bench_finds_the_highest_rate_that_holds(own, limit, highest, tried):
    def problem_at(rate_hz):
        if rate_hz == 3000 > limit:
            raise Failure("the bus cannot carry it")
        return "late" if rate_hz > limit else None

    found = search(own, own <= limit, problem_at)
    assert found["highest_rate_hz"] == highest
    assert [(run["rate_hz"], run["holds"]) for run in found["other_rates"]] == [
        (rate_hz, rate_hz <= limit) for rate_hz in tried
    ]


def completed(line):
    words = {"COMP_WORDS": f"controllerd {line}", "COMP_CWORD": str(len(line.split()))}
    environment = os.environ | words | {"_CONTROLLERD_COMPLETE": "bash_complete"}
    lines = subprocess.check_output([CONTROLLERD], env=environment, text=True).split()
    return [line.partition(",")[2] for line in lines]


def test_a_script_drives_the_daemon_and_the_shell_completes_its_modes(model_files, tmp_path):
    with LiveDaemon("paddle", "--sim", "--model", model_files("paddle")) as running:
        running.wait_ticks(700)
        daemon = controllerd.Daemon()
        with daemon.recording(tmp_path / "a.xdf") as path:
            daemon.mode("position")
            assert daemon.set("rest_deg", np.float64(-20))["settings"]["rest_deg"] == -20
            daemon.mark("here")
            running.wait_ticks(50)
        assert daemon.signals("angle", "emg_ok").keys() == {"angle", "emg_ok"}
        with pytest.raises(controllerd.BadInput, match="did you mean 'position'"):
            daemon.mode("positon")
        assert daemon.stop()["state"] == "fault" and daemon.reset()["state"] == "idle"
        assert completed("mode po") == ["position"]
    assert completed("rep") == ["replay", "report"] and completed("run sm") == ["sma-elbow"]
    recording = controllerd.load_recording(path)
    assert len(recording.control["angle.paddle"]) >= 50 and "here" in [
        e.get("text") for e in recording.events
    ]


def test_a_script_fits_saves_and_runs_a_model(tmp_path):
    time = np.arange(1000) / 100
    flexor, extensor = np.sin(time) ** 2, np.cos(1.7 * time) ** 2
    trial = write_csv(
        tmp_path / "a.csv",
        time=time,
        flexor=flexor,
        extensor=extensor,
        elbow=9 * flexor - 4 * extensor,
    )
    controllerd.fit(
        "linear", trial, emg=["flexor", "extensor"], torque="elbow", envelope=True
    ).save(tmp_path / "m.json")
    model = controllerd.load_model(str(tmp_path / "m.json"))
    np.testing.assert_allclose(
        controllerd.predict(model, trial)["elbow"], 9 * flexor - 4 * extensor, atol=1e-9
    )
    assert controllerd.evaluate(model, trial)["elbow"]["nrmse"] < 1e-9
    with pytest.raises(controllerd.BadInput, match="not an earlier result"):
        model.save(trial)
