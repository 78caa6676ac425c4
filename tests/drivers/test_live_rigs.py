"""The daemon itself on emulated hardware."""

import itertools
import os

import numpy as np
import pytest

from controllerd.config.profile_file import load_profile
from controllerd.conformance.harness import Harness
from controllerd.hal import DeviceError
from controllerd.simulation.scene import Scene
from controllerd.simulation.tasks import Move
from controllerd.simulation.world import World
from emulators import example
from emulators.boards import mr_board, sma_board
from emulators.ethercat import Bus
from emulators.ethercat_slave import DRIFT
from emulators.nidaq import Card, Manipulandum
from support import LiveDaemon, cli, pull, refused, wait_for

SLOW = ("safety.max_sensor_age_ms=500",)
SLOW_BUS = (*SLOW, "devices.bus.watchdog_ms=1000", "devices.bus.max_lost_frames=500")
NOISE = ('emg.muscles=["a"]', "devices.noise.driver=noise")
DUTY = "kind = 'duty'\nmax_duty = 0.5\nmax_slew_per_s = 5\ncontinuous_duty = 1\nthermal_time_s = 9"
TORQUE = "max_torque_nm = 5\nmax_slew_nm_s = 50\ncontinuous_torque_nm = 9\nthermal_time_s = 9"


def test_emg_assistance_reaches_the_drives_through_real_pysoem_and_nidaqmx(network, model_file):
    def amplified_emg(terminals, numbers):
        assert terminals == [f"ai{n}" for n in range(8)]
        return bus.amplified_emg(terminals, numbers)

    def holding_in(mode):
        daemon.send("mode", name=mode)
        daemon.wait_ticks(1500)
        control, targets = daemon.inlet("control"), []
        labels = control.info().get_channel_labels()
        goal = bus.shared["frames"] + 2000
        while bus.shared["frames"] < goal:
            if rows := control.pull_chunk(0.02)[0]:
                sample = dict(zip(labels, rows[-1], strict=True))
                helped = bus.applied()["command.shoulder"] - sample["gravity.shoulder"]
                targets.append([helped, sample["estimate.shoulder"]])
        assert daemon.send("status")["fault"] is None
        return np.transpose(targets)

    # They hold a load still: on a busy machine, frames come unevenly and a moving arm would jolt.
    profile = load_profile("exoskeleton")
    world = World(Scene(), profile.rig(profile.emg.muscles))
    world.wearer.begin(itertools.repeat(Move((0.8, 0.9), 1.3, 1.0, load_kg=1.5)))
    world.advance()
    with Bus(world=world) as bus, Card(amplified_emg) as card:
        # Force feedback needs its ticks: missing half of them, it rings and rightly trips.
        changes = (*SLOW_BUS, "loop.priority=60", f"devices.daq.grpc={card.address}")
        changes += ("safety.allow_unsafe_model=true",)  # the wearer behind the bus is simulated
        with LiveDaemon("exoskeleton", "--model", model_file, changes=changes) as daemon:
            daemon.wait_ticks(1500)
            assert not any(bus.applied().values())
            threads = map(int, os.listdir(f"/proc/{daemon.process.pid}/task"))  # noqa: PTH208
            priorities = sorted(os.sched_getparam(thread).sched_priority for thread in threads)
            # The loop, and below it the card's thread and the deadman; all or none are granted.
            assert priorities[-3:] in ([1, 1, 60], [0, 0, 0])
            (idle_help, unaided), (helped, aided) = holding_in("transparent"), holding_in("assist")
    assert abs(idle_help.mean()) < 1
    assert helped.mean() == pytest.approx(0.65 * aided.mean(), rel=0.3)
    assert aided.mean() < 0.8 * unaided.mean()


def test_the_loop_follows_the_bus_clock_and_killing_it_zeroes_the_drives(network):
    changes = (*SLOW_BUS, 'devices.daq={"driver": "noise"}')
    with (
        Bus() as bus,
        LiveDaemon("exoskeleton", "--mode", "viscous", changes=changes) as daemon,
    ):
        wait_for(lambda: all(bus.applied().values()))
        control = daemon.inlet("control")

        def speed_up():
            ticks = pull(control, 2000)
            period = np.polyfit(ticks["tick"], ticks["stamp"] - ticks["stamp"][0], 1)[0]
            return 1e-3 / period - 1

        wait_for(lambda: speed_up() == pytest.approx(DRIFT, rel=0.3))  # left alone, it is exactly 0
        daemon.process.kill()
        wait_for(lambda: not any(bus.applied().values()))


@pytest.mark.parametrize(
    ("board", "name", "limits", "wish", "limited"),
    [
        (sma_board, "sma-board", DUTY, [0.9, 0.2, -1, 0], [0.5, 0.2, 0, 0]),
        (mr_board, "mr-board", TORQUE, [-7], [-5]),
    ],
)
def test_a_board_gets_limited_commands_and_killing_the_daemon_zeroes_it(
    tmp_path, board, name, limits, wish, limited
):
    with board(tmp_path) as stand:
        profile = example(name).read_text().replace("/dev/ttyACM0", str(stand.path))
        profile += f"timeout_ms = 1000\n[modes.constant]\ncommand = {wish}\n"
        for output in stand.commands:
            profile += f"[actuators.{output.partition('.')[2]}]\njoint = false\n{limits}\n"
        (tmp_path / "rig.toml").write_text(profile + "[safety.safe_state]\naction = 'off'\n")
        with LiveDaemon(
            tmp_path / "rig.toml", "--mode", "constant", changes=SLOW + NOISE
        ) as daemon:
            wait_for(lambda: list(stand.applied().values()) == pytest.approx(limited))
            daemon.process.kill()
            wait_for(lambda: not any(stand.applied().values()))


def test_an_ni_card_needs_the_acknowledgement_and_the_stop_hook_frees_it_after_a_kill(tmp_path):
    profile = example("manipulandum-nidaq")
    with Manipulandum(tmp_path) as card:
        changes = (
            *SLOW,
            f"devices.daq.grpc={card.address}",
            f"devices.daq.ati.cal_file={card.cal_file}",
        )
        changes += ("devices.daq.timeout_ms=500",)
        assert "acknowledge_no_timeout" in refused("run", profile, *(f"--set={c}" for c in changes))
        changes += ("devices.daq.acknowledge_no_timeout=true", 'modes.constant={"command": [8, 4]}')
        with LiveDaemon(profile, "--mode", "constant", changes=changes) as daemon:
            wait_for(lambda: card.outputs == pytest.approx({"ao0": 2, "ao1": -1}))
            ticks = pull(daemon.inlet("control"), 10)
            with pytest.raises(DeviceError, match="another controllerd uses Dev1/ao0"):
                Harness(card).start()
            assert daemon.send("status")["state"] == "active"
            daemon.process.kill()
            daemon.process.wait()
        assert all(card.outputs.values()) and len(card.tasks) == 4
        assert cli("service", "off", profile, *(f"--set={c}" for c in changes)).code == 0
        assert not any(card.outputs.values()) and not card.tasks
    angles = np.array([card.readings["encoder.first"], card.readings["encoder.second"]])
    assert ticks["handle.x"] == pytest.approx([0.45, 0.5] @ np.cos(angles), abs=1e-3)


def test_a_real_rig_without_a_model_refuses_assistance_and_an_absent_device_is_one_line(network):
    assert "needs a model" in refused("run", "exoskeleton", "--mode", "assist")
    error = refused("run", "exoskeleton", "--set", "devices.daq.grpc=127.0.0.1:1", code=1)
    assert error.startswith("error: device 'daq'") and error.count("\n") == 1
