"""The CAN drivers, through python-can, against stand-ins on its virtual bus."""

import copy
import math
from contextlib import closing, contextmanager

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controllerd.config.profile import DeviceSection
from controllerd.hal import BadInput, DeviceError, Rig
from controllerd.loop.devices import make_driver
from controllerd.settings import validated
from controllerd_drivers import cubemars_frames
from emulators import example_section
from emulators.can_link import ERROR, VirtualLink
from emulators.canopen_drive import CanOpenBus
from emulators.cubemars import OFF, ON, CubeMarsBus, Motor
from emulators.drive import FAULT

STANDS = {"canopen": CanOpenBus, "cubemars": CubeMarsBus}
SYNC, HEARTBEAT = 0x080, 0x77F


def made(section, rate_hz=1000, acknowledged=True):
    section = validated(DeviceSection, section | {"acknowledge_no_timeout": acknowledged})
    return make_driver(section, Rig(rate_hz), "devices.it")


class Loop:
    """Ticks a driver and its stand in turn, on a clock of their own."""

    def __init__(self, stand):
        self.stand, self.now = stand, 0.0
        self.section = stand.section = copy.deepcopy(stand.section)
        stand.clock = lambda: self.now
        self.first, self.second = stand.devices
        self.driver = None

    def open(self, acknowledged=True):
        self.driver = self.driver or made(self.section, acknowledged=acknowledged)
        self.driver.close()
        self.driver.open()
        return self

    def run(self, ticks, command=None):
        """With no command, the outputs are off. Returns the newest sample."""
        with self.stand.lock:
            for _ in range(ticks):
                self.now += 0.001
                self.driver.read(self.now)
                self.driver.write(self.now, np.array(command or [0.0, 0.0]), bool(command))
                self.stand.step()
        (stream,) = self.driver.streams
        newest = stream.rows(stream.written - 1, stream.written)[0]
        return dict(zip([*(c.name for c in stream.channels), "time"], newest, strict=True))

    def pause(self, seconds):
        with self.stand.lock:
            self.now += seconds
            self.stand.step()


@contextmanager
def looped(name):
    with STANDS[name](link=VirtualLink) as stand:
        loop = Loop(stand)
        try:
            yield loop
        finally:
            if loop.driver:
                loop.driver.close()


@pytest.fixture
def drives():
    with looped("canopen") as loop:
        yield loop


@pytest.fixture
def motors():
    with looped("cubemars") as loop:
        yield loop


@pytest.fixture(params=STANDS)
def either(request):
    with looped(request.param) as loop:
        yield loop


def with_copies(name, count, **changes):
    """The example's first drive or motor, so many times."""
    section = example_section(name)
    key, number = ("drives", "node") if name == "canopen" else ("motors", "id")
    return section | {key: [section[key][0] | changes | {number: n + 1} for n in range(count)]}


@pytest.mark.parametrize(
    ("name", "load", "best_hz"), [("canopen", 98, 871), ("cubemars", 108, 787)]
)
def test_three_drives_fit_a_bus_at_1_khz_and_four_are_refused_with_a_rate_that_fits(
    name, load, best_hz
):
    made(with_copies(name, 3))
    with pytest.raises(BadInput, match=f"take {load}% of .* loop.rate_hz to {best_hz} or less"):
        made(with_copies(name, 4))
    made(with_copies(name, 4), best_hz)
    with pytest.raises(BadInput, match="250 kbit/s"):
        made(with_copies(name, 1) | {"bitrate": 250_000})


@pytest.mark.parametrize(
    ("section", "words"),
    [
        (with_copies("canopen", 1) | {"host_node": 1}, "node 1 is listed twice"),
        (with_copies("cubemars", 1, model="AK80-8"), "did you mean 'AK80-"),
        (with_copies("cubemars", 1, model=None, torque_range_nm=9), "state position_range_rad"),
        (
            with_copies("canopen", 1, inputs=[{"source": "pos", "channel": "a", "unit": "1"}]),
            "choose from: position",
        ),
        (
            with_copies(
                "canopen", 1, inputs=[{"source": "position", "channel": "a", "unit": "1"}] * 8
            ),
            "over 4 PDOs",
        ),
    ],
)
def test_a_mistake_in_the_section_is_refused_at_load(section, words):
    with pytest.raises(BadInput, match=words):
        made(section)


@pytest.mark.parametrize("name", STANDS)
def test_an_absent_adapter_is_one_line_with_the_command_that_brings_it_up(name, capfd):
    with (
        closing(made(example_section(name) | {"channel": "absent0"})) as driver,
        pytest.raises(DeviceError, match=r"ip link set absent0 up .* bitrate 1000000"),
    ):
        driver.open()
    assert capfd.readouterr().err == ""


def test_a_second_master_is_kept_off_the_bus():
    with CubeMarsBus() as stand, closing(made(stand.section)) as first:
        first.open()
        with closing(made(stand.section)) as second, pytest.raises(DeviceError, match="in use"):
            second.open()


def test_a_sample_is_dated_by_the_tick_that_asked_for_it(either):
    assert either.open().run(5)["time"] == pytest.approx(either.now - 0.001)


def test_one_silent_device_is_named_and_gives_no_half_sample(either):
    either.section["max_lost_frames"] = 5
    before = either.open().run(5)["time"]
    either.second.send = lambda *_: None
    assert either.run(4)["time"] == pytest.approx(before + 0.001)
    with pytest.raises(DeviceError, match=r"no reply from (node|motor) 2;"):
        either.run(5)


def test_an_absent_device_does_not_keep_the_other_on_at_a_restart(either):
    either.open().run(10, [5.0, 5.0])
    either.stand.devices = [either.second]
    with (
        closing(made(either.section)) as again,
        pytest.raises(DeviceError, match=r"(node|motor) 1"),
    ):
        assert either.second.is_on
        again.open()
    assert not either.second.is_on
    either.stand.devices = [either.first, either.second]


def test_bus_off_is_named(either):
    either.open().run(2)
    either.stand.link.give(ERROR | 0x40, bytes(8))
    with pytest.raises(DeviceError, match="left the bus"):
        either.run(1)


def test_sync_and_heartbeat_come_from_the_tick_alone_and_the_drives_stop_without_them(drives):
    drives.section["timeout_ms"] = 100
    drives.open().pause(10)  # other devices may take long to open
    assert drives.first.get(0x1016, 1) == 127 << 16 | 100
    drives.stand.heard = heard = []
    drives.run(100, [10.0, -6.0])
    assert drives.stand.applied() == pytest.approx(drives.stand.commands)
    assert [identifier for identifier, _ in heard[:4]] == [HEARTBEAT, 0x201, 0x202, SYNC]
    assert (heard.count((SYNC, b"")), heard.count((HEARTBEAT, b"\x05"))) == (100, 5)

    heard.clear()
    drives.pause(0.101)
    assert not heard and not any(drives.stand.applied().values())
    with pytest.raises(DeviceError, match=r"node 1 .* heartbeat came too late \(0x8130\)"):
        drives.run(1, [10.0, -6.0])
    drives.open().run(10, [10.0, -6.0])
    assert drives.stand.applied() == pytest.approx(drives.stand.commands)


def test_a_clean_exit_leaves_the_drives_off_and_free_of_faults(drives):
    drives.open().run(10, [10.0, -6.0])
    drives.driver.close()
    drives.pause(10)
    assert not any(node.is_on or node.drive.status == FAULT for node in drives.stand.devices)


@pytest.mark.parametrize("flaw", ["absent", "forgotten", "no reaction"])
def test_a_time_out_that_does_not_read_back_needs_the_acknowledgement(drives, flaw):
    if flaw == "absent":
        del drives.second.dictionary[0x1016]
    elif flaw == "forgotten":
        drives.second.ignored = {0x1016}
    else:
        drives.section["drives"][1]["sdo"] = [{"index": 0x6007, "type": "i16", "value": 0}]
    with pytest.raises(BadInput, match=r"node 2 keeps its last command.*acknowledge_no_timeout"):
        drives.open(acknowledged=False)
    drives.driver.close()
    drives.driver = None
    assert not drives.open().driver.stops_by_itself


@pytest.mark.parametrize(
    ("code", "words"),
    [
        (0x8A88, "safe torque off"),
        (0x4380, "motor is too hot"),
        (0x3399, r"voltage error \(0x3399"),
    ],
)
def test_an_emergency_is_named_while_running_and_again_if_it_will_not_clear(drives, code, words):
    drives.open().run(10, [1.0, 1.0])
    drives.second.fail(code)
    with pytest.raises(DeviceError, match=f"node 2 reports an emergency: .*{words}"):
        drives.run(1, [1.0, 1.0])
    if code == 0x8A88:
        drives.second.lasting_error = code
        with pytest.raises(DeviceError, match=f"node 2 stays in fault: {words}"):
            drives.open()


def test_a_drive_that_restarts_is_noticed_at_once(drives):
    drives.open().run(10, [1.0, 1.0])
    drives.stand.link.give(0x082, bytes(8))  # "no error" is none
    drives.stand.link.give(0x702, b"\0")
    with pytest.raises(DeviceError, match="node 2 has restarted"):
        drives.run(1, [1.0, 1.0])


def test_velocity_mode_takes_a_32_bit_target_and_torque_saturates_at_the_drives_range(drives):
    speed = {"channel": "command.cable", "unit": "rpm", "scale": 0.02}
    drives.section["drives"][1] |= {"cia402": "velocity", "output": speed, "max_target": None}
    drives.open().run(10, [500.0, -800 * math.tau / 60])
    assert (drives.first.get(0x6061), drives.first.get(0x6071)) == (10, 2000)
    assert (drives.second.get(0x6061), drives.second.get(0x60FF)) == (9, -40_000)
    assert drives.second.get(0x3001, 2) == 6000


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"sdo": [{"index": 0x6072, "type": "u16", "value": 1}]}, "0x6072:00: it has no such"),
        ({"sdo": [{"index": 0x6007, "type": "u32", "value": 2}]}, "has another size"),
        (
            {"inputs": [{"source": {"index": 0x6078, "type": "i16"}, "channel": "a", "unit": "A"}]},
            "cannot map 0x6078:00",
        ),
    ],
)
def test_an_object_that_the_drive_refuses_is_named(drives, changes, words):
    drives.section["drives"][0] |= changes
    with pytest.raises(DeviceError, match=words):
        drives.open()


def test_a_drive_that_keeps_another_mode_is_never_started(drives):
    drives.first.ignored = {0x6060}
    with pytest.raises(DeviceError, match="node 1 stays in mode 0, and not 10"):
        drives.open()
    assert not drives.first.operational


@given(st.sampled_from(sorted(cubemars_frames.MODELS)), st.floats(-300, 300))
def test_a_torque_command_arrives_within_half_a_count_with_no_gains_and_never_wraps(model, torque):
    limit = {"AK60-6": 15, "AK70-10": 25, "AK80-6": 12, "AK80-9": 18, "AK10-9": 65, "AK80-64": 144}
    motor = Motor(1, 50, limit[model])
    motor.send, motor.is_on, motor.position, motor.speed = lambda *_: None, True, 3.0, -7.0
    motor.receive(1, cubemars_frames.torque_command(torque, cubemars_frames.MODELS[model]), 0)
    expected = np.clip(torque, -limit[model], limit[model])
    assert motor.torque_nm == pytest.approx(expected, abs=1.001 * limit[model] / 4095)


def test_a_motor_is_never_turned_on_while_idle_nor_left_with_a_torque_to_resume(motors):
    motors.stand.heard = heard = []
    motors.open().run(20)
    assert (1, ON) not in heard
    motors.run(10, [20.0, -6.0])
    motors.run(1)
    assert heard[-2:] == [(1, OFF), (2, OFF)]
    assert [abs(motor.command[4]) < 0.02 for motor in motors.stand.devices] == [True, True]


def test_a_torque_that_another_program_left_lasts_for_one_frame(motors):
    motors.first.command = (0, 0, 0, 0, 60.0)
    motors.open()
    torques, send = [], motors.first.send
    motors.first.send = lambda *frame: (torques.append(motors.first.torque_nm), send(*frame))
    motors.run(10, [1.0, 1.0])
    assert sum(abs(torque) > 1.1 for torque in torques) == 1


def test_readings_carry_on_past_the_ends_of_their_ranges(motors):
    motors.open()
    ankle = motors.second
    for ankle.position, ankle.speed in zip(range(40), range(0, -80, -2), strict=True):
        ankle.reported_nm = 18.5 if ankle.is_on and ankle.torque_nm > 17 else None
        sample = motors.run(2, [0.0, 18.0])
    assert sample["encoder.ankle"] == pytest.approx(39, abs=2e-4)
    assert sample["speed.ankle"] == pytest.approx(-78, abs=0.013)
    assert sample["motor.ankle"] == pytest.approx(18.5, abs=0.005)


def test_a_firmwares_own_range_overrules_the_models(motors):
    motors.section["motors"][0]["torque_range_nm"] = motors.first.max_torque = 54
    motors.open().run(5, [20.0, 0.0])
    assert motors.first.torque_nm == pytest.approx(20, abs=0.014)


def test_a_motors_error_is_named_and_a_missing_temperature_is_never_made_up(motors):
    motors.open().run(5, [1.0, 1.0])
    motors.first.error = 4
    with pytest.raises(DeviceError, match=r"motor 1 reports under-voltage \(error 4\)"):
        motors.run(2, [1.0, 1.0])
    with pytest.raises(DeviceError, match="under-voltage"):
        motors.open()
    motors.first.error, motors.first.reply_bytes = 0, 6
    with pytest.raises(DeviceError, match="motor 1 gives no temperature"):
        motors.open()


def test_motors_that_have_timed_out_get_no_further_torque(motors):
    with pytest.raises(BadInput, match="acknowledge_no_timeout"):
        made(motors.section | {"timeout_ms": 50}, acknowledged=False)
    motors.section["timeout_ms"], motors.first.timeout_s = 50, 0.05
    motors.open().run(5, [20.0, 0.0])
    motors.pause(0.06)
    with pytest.raises(DeviceError, match="paused for 61 ms"):
        motors.run(1, [20.0, 0.0])
    motors.pause(0.001)
    assert motors.first.torque_nm == 0
