"""Signs, zeros, wrapping and homing, on drivers that know nothing of them."""

import math
import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controllerd import Daemon, hal
from controllerd.analysis.differences import Differences
from controllerd.config.profile_file import load_profile
from controllerd.errors import BadInput, Failure
from controllerd.hal.corrections import Corrected, Correction
from controllerd.loop.assembly import make_drivers, rig_of
from controllerd.protocols.simulated_rig import SimulatedRig
from controllerd.recording.replay import Replay, WhatIf
from controllerd.service.outputs_off import turn_off
from controllerd.simulation.limb import ANGLE
from support import Bench, LiveDaemon, cli, cli_json, refused

SIM = "simulation.devices.sim"


def on_the_bench(corrections):
    return {"devices": {"rig": {"driver": "bench-top", "corrections": corrections}}}


def drivers(corrections):
    profile = load_profile("exoskeleton", on_the_bench(corrections))
    return make_drivers(profile, rig_of(profile, None), simulated=False)


class Encoder(hal.Driver):
    def __init__(self):
        self.streams = [hal.Stream("it", [hal.Channel("encoder.knee", "rad")], 1000)]


def corrected_encoder(low_deg=0, high_deg=115, **correction):
    rig = hal.Rig(1000, joints=("knee",), ranges_rad=(np.radians([low_deg, high_deg]),))
    return Corrected(Encoder(), {"encoder.knee": Correction(**correction)}, rig)


def test_a_device_with_no_corrections_is_left_as_it_is():
    assert type(drivers({})["rig"]).__name__ == "BenchTop"
    driver = drivers({"force.x": {"zero": 1.0}})["rig"]
    assert driver.streams[1] is driver.raw.streams[1]  # the EMG is not copied


def test_sensors_and_commands_get_their_signs_and_zeros(model):
    corrections = {
        "encoder.elbow": {"sign": -1, "zero_deg": -100},
        "force.x": {"sign": -1, "zero": 2.0},
        "command.elbow": {"sign": -1},
    }
    bench = Bench(model, on_the_bench(corrections))
    bench.driver.readings["force.x"] = 3.0
    bench.select("transparent").run(300)
    assert bench.signals["encoder"] == pytest.approx([0.8, math.radians(100) - 0.8])
    assert bench.signals["force.x"] == -5.0
    assert bench.signals["command"].all()
    assert (bench.driver.command == bench.signals["command"] * [1, -1]).all()


@pytest.mark.parametrize(
    ("corrections", "said"),
    [
        ({"encoder.elbw": {"sign": -1}}, "no such channel; did you mean 'encoder.elbow'"),
        ({"emg.nothing": {"sign": -1}}, "no such channel"),
        ({"command.elbow": {"zero": 1}}, "zero is not for this channel; use sign$"),
        ({"encoder.elbow": {"zero": 1}}, "use sign, zero_deg"),
        ({"force.x": {"zero_deg": 1}}, "use sign, zero$"),
        ({"force.x": {"wraps": True}}, "wraps is not for this channel"),
        ({"encoder.elbow": {"wraps": True, "home_deg": 0}}, "keep one kind"),
        ({"encoder.elbow": {"sign": 2}}, "1 or -1"),
        ({"encoder": {"elbow": {"sign": -1}}}, 'quote .* corrections."encoder.elbow"'),
    ],
)
def test_a_correction_that_does_not_fit_is_refused(corrections, said):
    with pytest.raises(BadInput, match=f"devices.rig.*{said}"):
        drivers(corrections)


@given(st.floats(-170, 170), st.floats(20, 350), st.floats(0, 360), st.sampled_from([1, -1]))
def test_an_absolute_encoder_crosses_its_seam_with_no_jump(low, span, mounting, sign):
    driver = corrected_encoder(low, low + span, sign=sign, zero_deg=sign * mounting, wraps=True)
    true = np.linspace(low - 2, low + span + 2, 200)
    driver.raw.streams[0].push(np.radians((sign * true + mounting) % 360)[:, None], 0.0)
    driver.read(0.0)
    assert np.degrees(driver.streams[0].rows(0, 200)[:, 0]) == pytest.approx(true, abs=1e-9)


def test_a_joint_with_a_full_turn_of_range_cannot_wrap():
    with pytest.raises(BadInput, match="less than a full turn"):
        corrected_encoder(-180, 180, wraps=True)


def test_no_sample_of_a_threaded_driver_is_lost_or_left_raw():
    driver, count = corrected_encoder(sign=-1), 3000

    def push():
        for n in range(count):
            driver.raw.streams[0].push(np.array([[n]]), n)

    thread = threading.Thread(target=push)
    thread.start()
    while thread.is_alive():
        driver.read(0.0)
    driver.read(0.0)
    (stream,) = driver.streams
    assert stream.rows(0, stream.written).tolist() == [[-n, n] for n in range(count)]


def test_a_mistaken_correction_does_not_keep_the_outputs_on():
    profile = load_profile("exoskeleton", on_the_bench({"encoder.typo": {"sign": -1}}))
    assert turn_off(profile, simulated=False) == (["rig"], [])


def backwards_knee(models, **options):
    """Its encoder counts backwards from where it was switched on, and a hand can hold its link."""
    changes = {
        f"{SIM}.wearer": "none",
        f"{SIM}.reversed": ["encoder.knee"],
        f"{SIM}.corrections.encoder.knee.sign": -1,
        f'{SIM}.corrections."encoder.knee".home_deg': 90,
        "safety.safe_state.lower_s": 0.2,
    }
    return SimulatedRig(load_profile("knee", changes), models("knee"), **options)


def error_deg(rig):
    return abs(np.degrees(rig.controller.signals["angle"] - rig.world.robot.state[ANGLE]).item())


def hold(rig, degrees):
    rig.world.robot.hold([math.radians(degrees)])
    rig.run(2)


def test_modes_wait_for_homing_which_leaves_no_trace_and_replays(models, tmp_path):
    rig = backwards_knee(models, homed=False)
    rig.send("record", action="start", path=str(tmp_path / "a.xdf"))
    assert rig.send("status")["unhomed"] == ["encoder.knee"]
    with pytest.raises(Failure, match=r"zero of encoder.knee is lost.*`controllerd home`"):
        rig.select("transparent")

    rig.world.robot.hold([math.radians(40)])
    with pytest.raises(Failure, match=r"encoder.knee moved by"):
        rig.send("home")
    hold(rig, 90)
    assert error_deg(rig) > 90
    before = rig.controller.telemetry.written
    reply = rig.send("home")
    assert (reply["homed"], reply["unhomed"]) == ({"encoder.knee": 90}, [])
    telemetry = rig.controller.telemetry
    (column,) = rig.controller.signals.slots("encoder_speed")
    assert telemetry.rows(before, telemetry.written)[:, column].max() < 1

    rig.world.robot.hold(None)
    rig.select("transparent")
    rig.run(0.5)
    with pytest.raises(Failure, match="`mode idle`"):
        rig.send("home", joints=["knee"])
    rig.select("idle")
    rig.run(0.7)
    hold(rig, 50)
    assert rig.send("home")["homed"] == {}  # by mistake, in mid-range
    assert error_deg(rig) < 0.5 and rig.faults == []

    rig.send("record", action="stop")
    Replay(tmp_path / "a.xdf", WhatIf()).run((differences := Differences()).add)
    assert differences.summary()["mismatches"] == 0


def test_an_encoder_loses_its_zero_when_its_device_reconnects(models):
    rig = backwards_knee(models)
    assert error_deg(rig) < 0.5
    rig.select("transparent")
    simulator = rig.controller.devices.all[0].driver.raw
    simulator.read = lambda now: 1 / 0
    rig.run(0.3)
    with pytest.raises(Failure, match="`reset` first"):
        rig.send("home", joints=["knee"])
    del simulator.read
    assert rig.send("reset")["unhomed"] == ["encoder.knee"]
    with pytest.raises(Failure, match="homed"):
        rig.select("transparent")
    with pytest.raises(BadInput, match="did you mean 'knee'"):
        rig.send("home", joints=["kne"])


def test_a_live_daemon_is_homed_from_the_command_line(model_files):
    changes = [f"{SIM}.wearer=none", f"{SIM}.corrections.encoder.knee.home_deg=90"]
    with LiveDaemon("knee", "--sim", "--model", model_files("knee"), changes=changes) as daemon:
        assert "encoder.knee" in cli("status").out
        assert "controllerd home" in refused("mode", "transparent", code=1)
        daemon.wait_ticks(1500)  # the link swings down
        assert cli("home").out == "encoder.knee now reads 90 deg\n"
        assert Daemon().home("knee")["unhomed"] == []
        assert cli_json("mode", "transparent")["state"] == "active"
        assert "shift_deg" in daemon.log
