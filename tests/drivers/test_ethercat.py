import asyncio
import ctypes
import struct
import time
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controllerd.config.profile import DeviceSection
from controllerd.conformance.harness import Harness
from controllerd.hal import BadInput, DeviceError, Rig, clock
from controllerd.loop.devices import make_driver
from controllerd_drivers.ethercat_frames import FRMW, BusClock, Datagram
from emulators import drive, example_section
from emulators.ethercat import Bus, drive_slave, exoskeleton
from emulators.ethercat_slave import INPUTS, OP, OUTPUTS, UNWATCHED, WATCHED, Slave
from support import wait_for


@pytest.fixture
def bus(network):
    with Bus() as running:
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


def test_replies_that_come_late_are_taken_at_their_true_age(bus, rig):
    (samples,), bus.shared["lag"] = rig.driver.streams, 5
    rig.run(2 * bus.section["max_lost_frames"])
    assert rig.supervisor.state == "active"
    before = samples.newest_time
    time.sleep(0.02)  # for the last tick's frame to pass the slaves
    for tick in range(1, 9):
        frames = int(bus.shared["frames"])
        rig.driver.write(before + tick, np.zeros(2), False)
        wait_for(lambda frames=frames: bus.shared["frames"] > frames)
    rig.driver.read(clock())
    assert samples.newest_time == before + 8 - 5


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
            "refused its set-up at 0x2000:0 .The object does not exist",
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
    change(absent.section["slaves"][0])
    with pytest.raises(BadInput, match=message):
        Harness(absent)


def test_a_second_master_cannot_take_a_running_bus(bus, rig):
    with pytest.raises(DeviceError, match="end the program that runs this bus"):
        Harness(bus).start()
    assert all(bus.applied().values())


def with_terminals(*sizes, **quirks):
    """The exoskeleton, and after it a slave for each pair of output bits and input bits."""
    return lambda: (
        exoskeleton()
        + [Slave(n, *pair, mailbox=False, **quirks) for n, pair in enumerate(sizes, 10)]
    )


def with_drives(first, second=None):
    return lambda: [drive_slave(**first), drive_slave(9, **second or first), exoskeleton()[2]]


def unacknowledged(bus):
    return closing(make_driver(DeviceSection(**bus.section), Rig(1000), "devices.bus"))


def test_a_drive_whose_watchdog_is_not_triggered_needs_the_acknowledgement(network):
    with Bus(with_drives({"control": WATCHED}, {"control": UNWATCHED})) as bus:
        refusal = "watchdog of slave 2 is off.*acknowledge_no_timeout"
        with unacknowledged(bus) as driver, pytest.raises(BadInput, match=refusal):
            driver.open()
        bus.section["watchdog_ms"] = 200
        rig = Harness(bus)
        with closing(rig.controller.devices):
            rig.start()
            rig.until(lambda: all(bus.applied().values()))
            assert not rig.driver.stops_by_itself
            wait_for(lambda: not bus.applied()["command.shoulder"])
            assert bus.applied()["command.elbow"]


def test_an_offset_terminal_rests_at_its_zero_and_needs_the_acknowledgement(network):
    def torque():
        return struct.unpack_from("<H", bus.slaves[3].memory, OUTPUTS)[0] / 1000 - 10

    with Bus(with_terminals(([16], []))) as bus:
        output = {"type": "u16", "channel": "command.wrist", "unit": "N.m", "scale": 0.001}
        bus.section["slaves"].append({"outputs": [output | {"zero": 10}]})
        refusal = "slave 4 falls back to raw 0.*command.wrist.*acknowledge_no_timeout"
        with unacknowledged(bus) as driver, pytest.raises(BadInput, match=refusal):
            driver.open()
        rig = Harness(bus, commands={"command.wrist": 2.0})
        with closing(rig.controller.devices):
            rig.controller.devices.connect()
            assert bus.slaves[3].state == OP and torque() == 0
            rig.enable()
            rig.until(lambda: torque() == 2)
            rig.during(rig.commands.stop())
            rig.until(lambda: torque() == 0)


def test_frames_keep_coming_before_the_first_tick_whatever_holds_the_interpreter(network):
    with Bus(with_drives({"sync_patience": 300})) as bus:
        rig = Harness(bus)
        with closing(rig.controller.devices):
            rig.controller.devices.connect()
            ctypes.PyDLL(None).usleep(600_000)
            rig.enable()
            rig.until(lambda: all(bus.applied().values()))


def test_ticks_go_on_while_a_slow_slave_is_mapped_again(bus, rig):
    async def reset_slowly():
        reset = asyncio.ensure_future(rig.commands.handle({"command": "reset"}))
        while not (bus.shared["held"] or reset.done()):
            await asyncio.sleep(0)
        before = rig.controller.telemetry.written
        while rig.controller.telemetry.written < before + 20:
            await asyncio.sleep(0)
        was_held, bus.shared["hold"] = bool(bus.shared["held"]), 0
        await reset
        assert was_held

    bus.shared["trip"] = drive.FAULT
    rig.until(lambda: rig.supervisor.cause and not rig.supervisor.outputs_on)
    bus.shared["hold"] = 1
    rig.during(reset_slowly())
    assert rig.supervisor.cause is None


def test_emergencies_left_from_an_earlier_fault_do_not_prevent_its_reset(network):
    def slaves():
        # The third gets no SDO of ours, so its message comes out during the mapping.
        sensor = Slave(2, [], [32, 32, 32], mailbox=True, emergencies=[0x5000])
        return [drive_slave(), drive_slave(emergencies=[0x2310, 0x3220, 0x8130]), sensor]

    with Bus(slaves) as bus:
        bus.shared["trip"] = drive.FAULT
        rig = Harness(bus)
        with closing(rig.controller.devices):
            rig.start()
            rig.until(lambda: all(bus.applied().values()))


def test_terminals_of_under_eight_bits_share_bytes_and_straddle_them(network):
    def line(name):
        return {"type": "bit", "channel": name, "unit": "1"}

    sizes = ([1] * 4, []), ([1] * 2, []), ([1] * 4, []), ([], [1] * 6), ([], [1] * 4)
    with Bus(with_terminals(*sizes)) as bus:
        bus.section["slaves"] += [
            {"outputs": [{"type": "u8", "value": 0b1001}]},
            {"outputs": [{"type": "bit"}, line("command.lamp")]},
            {"outputs": [{"type": "u8", "value": 0b1110}]},
            {"inputs": [{"type": "u8", "channel": "dial.six", "unit": "1"}]},
            {"inputs": [line("key.a"), {"type": "bit"}, line("key.c"), line("key.d")]},
        ]
        bus.slaves[6].memory[INPUTS], bus.slaves[7].memory[INPUTS] = 0b101101, 0b1010
        rig = Harness(bus, commands={"command.lamp": 1.0})
        with closing(rig.controller.devices):
            rig.start()
            rig.until(lambda: [s.memory[OUTPUTS] for s in bus.slaves[3:6]] == [9, 0b10, 14])
            newest = {name: values[-1] for name, values in rig.samples().items()}
        assert [newest[name] for name in ("dial.six", "key.a", "key.c", "key.d")] == [45, 0, 0, 1]
        bus.section["slaves"][-1]["inputs"].append(line("switch.stop"))
        with pytest.raises(DeviceError, match="slave 8 maps 0 bits out and 4 in"):
            Harness(bus).start()


@pytest.mark.parametrize("takes_lrw", [True, False])
def test_a_bus_too_long_for_one_frame_runs_with_either_kind_of_datagram(network, takes_lrw):
    with Bus(with_terminals(*[([64] * 50, [64] * 50)] * 2, takes_lrw=takes_lrw)) as bus:
        for n in (3, 4):
            last = {"type": "f64", "channel": f"last.{n}", "unit": "1"}
            inputs = [{"type": "f64"}] * 49 + [last]
            bus.section["slaves"].append(
                {"outputs": [{"type": "f64", "value": n}] * 50, "inputs": inputs}
            )
            struct.pack_into("<d", bus.slaves[n].memory, INPUTS + 8 * 49, n / 2)
        rig = Harness(bus)
        with closing(rig.controller.devices):
            rig.start()
            rig.until(lambda: all(bus.applied().values()))
            for n in (3, 4):
                assert rig.samples()[f"last.{n}"][-1] == n / 2
                assert struct.unpack_from("<50d", bus.slaves[n].memory, OUTPUTS) == (n,) * 50


def test_with_a_32_bit_clock_the_drives_pulse_together_and_the_phase_outlasts_its_wrap(network):
    def off_by(a_ns, b_ns):
        return abs((a_ns - b_ns + 500_000) % 1_000_000 - 500_000)

    def errors_ns():
        frames = int(bus.shared["frames"])
        driver.write(clock(), [0.0, 0.0], False)
        wait_for(lambda: bus.shared["frames"] > frames)
        driver.read(clock())
        first, second = bus.shared["phase_ns"]
        return off_by(first, second), off_by(1e9 * driver.phase_error_s + 500_000, first)

    with (
        Bus(with_drives({"clock_bits": 32}, {"clock_bits": 64})) as bus,
        unacknowledged(bus) as driver,
    ):
        driver.open()
        (time_ns,) = struct.unpack_from("<I", bus.slaves[0].memory, 0x910)
        time.sleep((2**32 - time_ns) / 1e9 + 0.01)
        errors = np.median([errors_ns() for _ in range(9)], axis=0)
    assert errors.max() < 1000  # one wrap that was missed would show as 32,704


@given(st.integers(0, 2**62), st.lists(st.floats(0, 600), max_size=9), st.sampled_from([32, 64]))
def test_the_bus_clock_gives_the_true_phase_after_any_silence(true_ns, silences_s, bits):
    true_ns %= 2**bits
    bus_clock, now = BusClock(1_000_000, true_ns, 0.0), 0.0
    for seconds in silences_s:
        now, true_ns = now + seconds, true_ns + round(seconds * 1.0002e9)
        reading = Datagram(FRMW, 0, (true_ns % 2**bits).to_bytes(8, "little"), 1)
        late_ns = round(1e9 * bus_clock.phase_error_s([reading], now))
        assert abs(late_ns) <= 500_000 and (true_ns - late_ns) % 1_000_000 == 0


def test_the_example_runs_on_the_slaves_that_it_describes(network):
    def slaves():
        coupler = Slave(4, [], [], mailbox=False)
        return [*exoskeleton(), coupler, Slave(3, [], [1] * 4, mailbox=False)]

    with Bus(slaves) as bus:
        rig = Harness(
            bus, example_section("ethercat") | {"watchdog_ms": 500, "max_lost_frames": 100}
        )
        with closing(rig.controller.devices):
            rig.start()
            rig.until(lambda: bus.applied() == pytest.approx(bus.commands, rel=0.02))
            bus.slaves[4].memory[INPUTS] = 1
            rig.until(lambda: rig.supervisor.cause)
            assert rig.supervisor.cause.name == "stop_input"
