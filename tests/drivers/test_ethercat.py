import copy
from contextlib import closing

import pytest

from controllerd.conformance.harness import Harness
from controllerd.hal import BadInput, DeviceError
from emulators import drive
from emulators.ethercat import Bus


@pytest.fixture
def bus(network):
    with Bus() as running:
        running.section = copy.deepcopy(running.section)
        yield running


@pytest.fixture
def rig(bus):
    harness = Harness(bus)
    with closing(harness.controller.devices):
        harness.start()
        harness.until(lambda: all(bus.applied().values()))
        yield harness


def test_drives_get_their_mode_and_clock_at_start_and_no_sdo_afterwards(bus, rig):
    assert bus.shared["mode"].tolist() == [10, 10]
    assert bus.shared["sync_ns"].tolist() == [1_000_000] * 2
    before = int(bus.shared["sdos"])
    rig.run(300)
    rig.during(rig.commands.stop())
    rig.during(rig.commands.handle({"command": "reset"}))
    rig.enable()
    rig.run(300)
    assert bus.shared["sdos"] == before > 0


def test_a_lost_frame_costs_its_sample_and_nothing_else(bus, rig):
    (samples,), ticks = rig.driver.streams, rig.controller.telemetry
    lost_before, bus.shared["drop"] = ticks.written - samples.written, 1
    rig.run(100)
    assert bus.shared["drop"] == 0 and ticks.written - samples.written > lost_before
    assert rig.supervisor.state == "active" and all(bus.applied().values())


@pytest.mark.parametrize(
    ("status", "detail"),
    [
        (drive.FAULT, "slave 2 is in fault"),
        (drive.DISABLED, "slave 2 dropped to 'switch-on disabled'"),
    ],
)
def test_a_drive_that_drops_out_stops_both_and_returns_only_on_reset(bus, rig, status, detail):
    bus.shared["trip"] = status
    rig.until(lambda: rig.supervisor.cause)
    assert detail in rig.supervisor.cause.detail
    rig.until(lambda: not any(bus.applied().values()))
    rig.during(rig.commands.handle({"command": "reset"}))
    rig.enable()
    rig.until(lambda: all(bus.applied().values()))


def test_velocity_mode_saturates_and_does_not_wrap(bus):
    for slave in bus.section["slaves"][:2]:
        slave["cia402"], slave["outputs"][1]["unit"] = "velocity", "rad/s"
    bus.commands = {"command.shoulder": 1e5, "command.elbow": -3.0}
    rig = Harness(bus)
    with closing(rig.controller.devices):
        rig.start()
        rig.until(lambda: list(bus.applied().values()) == pytest.approx([32767 * 0.025, -3]))
    assert bus.shared["mode"].tolist() == [9, 9]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda slaves: slaves.append({}), "has 3 slaves, and the profile 4"),
        (lambda slaves: slaves[1].update(product_code=9), "slave 2 is vendor 0xabc, product 0x1"),
        (lambda slaves: slaves[0]["outputs"].append({"type": "u8"}), "maps 4 bytes out and 6 in"),
        (
            lambda slaves: slaves[0].update(sdo=[{"index": 0x2000, "type": "u8", "value": 1}]),
            "refused its set-up",
        ),
    ],
)
def test_a_bus_that_differs_from_the_profile_is_refused(bus, change, message):
    change(bus.section["slaves"])
    with pytest.raises(DeviceError, match=message):
        Harness(bus).start()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda slave: slave.pop("cia402"), "give all three or none"),
        (lambda slave: slave["inputs"][1].update(unit="grad"), "unknown unit 'grad'"),
        (
            lambda slave: slave.update(sdo=[{"index": 1, "type": "u8", "value": 256}]),
            "does not fit",
        ),
    ],
)
def test_a_flawed_layout_is_refused_before_the_bus_is_touched(change, message):
    absent = Bus()
    absent.section = copy.deepcopy(absent.section)
    change(absent.section["slaves"][0])
    with pytest.raises(BadInput, match=message):
        Harness(absent)


def test_a_second_master_cannot_take_a_running_bus(bus, rig):
    with pytest.raises(DeviceError, match="end the program that runs this bus"):
        Harness(bus).start()
    assert all(bus.applied().values())
