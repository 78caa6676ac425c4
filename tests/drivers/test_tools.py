"""`bridge` and `doctor`."""

import json
import secrets
import subprocess
import sys
import time

import numpy as np
import pytest

from emulators import example, network
from emulators.boards import mr_board
from emulators.nidaq import Card
from support import CONTROLLERD, LiveDaemon, cli, pull, refused, wait_for

PATIENT = (
    "--set=safety.max_sensor_age_ms=500",
    "--set=emg.max_age_ms=1000",
    "--set=loop.priority=0",
)


def doctor(*arguments):
    result = cli("doctor", *arguments, *PATIENT, "--listen", 1, "--json")
    report = json.loads(result.out)
    assert result.code == (0 if report["ok"] else 1)
    return {check["check"]: f"{check['verdict']}: {check['detail']}" for check in report["checks"]}


def test_a_bridge_carries_emg_to_a_daemon_and_outlives_its_device():
    source = secrets.token_hex(6)
    with network.Trigno() as trigno:
        command = [CONTROLLERD, "bridge", example("trigno"), f"--set=lsl.source={source}"]
        command += [
            f"--set=devices.trigno.{key}={trigno.section[key]}"
            for key in ("command_port", "data_port")
        ]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as bridge:
            try:
                assert "controllerd-bridge-trigno.emg" in bridge.stderr.readline()
                changes = ['emg.muscles=["triceps"]']
                changes += (
                    "devices.emg.name=controllerd-bridge-trigno.emg",
                    "devices.emg.wait_s=20",
                )
                with LiveDaemon(example("lsl"), changes=changes) as daemon:
                    assert pull(daemon.inlet("emg"), 200)["emg.triceps"] == pytest.approx(
                        6e-4, rel=0.02
                    )
                    trigno.unplug()
                    wait_for(lambda: daemon.send("status")["emg"].startswith("emg_stale"))
                    trigno.plug_in()
                    daemon.wait_for(emg="good")
            finally:
                bridge.kill()


def test_bridge_and_the_off_line_commands_need_nothing_of_linux():
    script = (
        "import sys, controllerd.daemon.bridge, controllerd_drivers.cometa,"
        "controllerd.doctor.examination,"
        "controllerd.calibration.fit, controllerd.protocols.self_calibration; print(*sys.modules)"
    )
    modules = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    linux_only = {
        f"controllerd.daemon.{name}" for name in ("pacer", "realtime", "socket_file", "daemon")
    }
    assert "controllerd.daemon.bridge" in modules and not linux_only & set(modules)


def test_a_bridge_must_be_told_which_device():
    assert "choose from: daq, bus" in refused("bridge", "exoskeleton")


def test_the_doctor_passes_a_healthy_rig_and_keeps_off_a_running_one(model_file):
    found = doctor("exoskeleton", "--sim", "--model", model_file)
    assert all(
        found[check].startswith("ok") for check in ("profile", "emg.brachialis", "encoder.elbow")
    )
    with LiveDaemon("exoskeleton", "--sim", "--model", model_file):
        assert "a daemon is running" in refused("doctor", "exoskeleton", "--sim", code=1)


def test_the_doctor_reports_every_absent_device_with_its_mend(network):
    found = doctor("exoskeleton", "--set=devices.daq.grpc=127.0.0.1:1")
    assert found["device daq"].startswith("fail") and "nilsdev" in found["device daq"]
    assert found["device bus"].startswith("fail: ecat0 has 0 slaves")


def test_the_doctor_finds_a_joint_out_of_range_and_enables_nothing(tmp_path):
    joint = '{"min_angle_deg": 0, "max_angle_deg": 60, "max_speed_deg_s": 99}'
    with mr_board(tmp_path) as board:
        exchange, statuses = board.device.exchange, set()
        board.device.exchange = lambda data: (exchange(data), statuses.add(board.device.powered))[0]
        found = doctor(
            example("mr-board"),
            f"--set=devices.board.serial.port={board.path}",
            f"--set=joints.elbow={joint}",
        )
    assert "outside 0 to 60; check its `sign`" in found["encoder.elbow"]
    assert found["torque.elbow"].startswith("ok: 2.8") and statuses == {False}


def card_profile(folder, card, muscles):
    daq = f'driver = "nidaq"\ndevice = "Dev1"\ngrpc = "{card.address}"'
    (folder / "rig.toml").write_text(
        f'name = "rig"\n[emg]\nmuscles = {muscles}\nquality.clip_mv = 2.45\n'
        f'[devices.daq]\n{daq}\npreset = "cometa-waveplus"\n'
        f'[loopback]\ninput = "emg.{muscles[0]}"\namplitude = 1\n'
        f"[loopback.device]\n{daq}\ntimeout_ms = 500\n"
        'outputs = [{ source = "ao0", channel = "probe", unit = "V" }]\n'
    )
    return folder / "rig.toml"


def test_the_doctor_judges_each_electrode(tmp_path):
    def volts(terminals, numbers):
        noise = np.random.default_rng(numbers[0]).normal(0, 0.02, len(numbers))
        return np.array(
            [noise, 0 * noise, 2.5 * np.sign(noise), noise + 0.3 * np.sin(numbers * np.pi / 20)]
        )

    with Card(volts) as card:
        found = doctor(card_profile(tmp_path, card, ["fine", "dead", "clipped", "loose"]))
        assert card.outputs == {}
    verdicts = [found[f"emg.{name}"] for name in ("fine", "dead", "clipped", "loose")]
    assert [text.partition(":")[0] for text in verdicts] == ["ok", "fail", "fail", "warn"]
    assert "flat" in verdicts[1] and "saturated" in verdicts[2] and "% mains" in verdicts[3]


@pytest.mark.parametrize("wired", [True, False])
def test_the_doctor_times_a_loop_back_wire(tmp_path, wired):
    written = [(0.0, 0.0)]

    def volts(terminals, numbers):
        (task,) = [task for task in card.tasks.values() if task.rate]
        times, levels = np.transpose(written[:])
        heard = levels[np.searchsorted(times, task.pace.began + numbers / 2000 - 0.06) - 1]
        return (wired * heard + np.random.default_rng(numbers[0]).normal(0, 0.01, len(numbers)))[
            None
        ]

    with Card(volts) as card:
        card.on_write = lambda: written.append((time.monotonic(), card.outputs["ao0"]))
        verdict = doctor(card_profile(tmp_path, card, ["wired"]), "--loopback")["loop-back"]
    if wired:  # a busy machine can only add to the wire's 60 ms
        assert verdict.startswith("ok") and 60 <= float(verdict.split()[1]) < 250
    else:
        assert verdict.startswith("fail: 0 of 8 pulses")
    assert written[-1][1] == 0
