"""What is particular to each device, beyond the conformance suite."""

import shutil
import subprocess
import sys
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest
import usb.backend.libusb1
import usb.core
from hypothesis import given
from hypothesis import strategies as st

from controllerd.conformance.harness import Harness
from controllerd.conformance.suite import assert_readings
from controllerd.hal import BadInput, DeviceError, Scaled, Scaling, clock
from controllerd.hal.timebase import SampleClock
from controllerd_drivers import epos_frames, ftdi
from controllerd_drivers.ati_calibration import read_matrix
from controllerd_drivers.cometa import Dropouts
from controllerd_drivers.ports import UsbSettings
from emulators import ROOT, drive, example, network
from emulators.cometa import CometaBase
from emulators.epos import epos
from emulators.nidaq import CAL_FILE, Manipulandum
from emulators.paddle import Paddle, message, paddle
from emulators.wires import Usb
from support import refused, wait_for


def cause_of(stand, trouble):
    rig = Harness(stand)
    with closing(rig.controller.devices):
        rig.start()
        rig.run(100)
        trouble()
        rig.until(lambda: rig.supervisor.cause)
        return str(rig.supervisor.cause)


def refusal_of(stand, **changes):
    changed = SimpleNamespace(
        section=stand.section | changes, readings=stand.readings, commands=stand.commands
    )
    with pytest.raises(DeviceError) as raised:
        Harness(changed).start()
    return str(raised.value)


@given(st.floats(-1e6, 1e6), st.floats(1e-3, 1e3), st.sampled_from([1, -1]), st.floats(-90, 90))
def test_scale_sign_and_zero_are_in_real_units_both_ways(raw, scale, sign, zero):
    scaling = Scaling([Scaled(channel="encoder.a", unit="deg", scale=scale, sign=sign, zero=zero)])
    radians = scaling.to_si([raw])
    assert radians == pytest.approx(np.radians(sign * scale * raw - zero))
    assert scaling.to_raw(radians) == pytest.approx(raw, abs=1e-6)


def test_a_backlog_keeps_its_age_and_a_slow_clock_is_followed():
    samples = SampleClock()
    samples.stamp(0.01, 100.0)
    assert samples.stamp(0.01, 100.5) == pytest.approx(100.01, abs=1e-3)
    samples = SampleClock()
    assert [samples.stamp(1.0, 1.005 * n) for n in range(1000)][-1] == 1.005 * 999


@pytest.mark.parametrize(
    ("protocol", "index", "value", "frame"),
    [
        ("epos2-rs232", 0x6041, None, "10 01 41 60 00 01 AB F0"),
        ("epos2-usb", 0x6041, None, "90 02 10 02 41 60 00 01 64 CF"),
        ("epos2-usb", 0x206B, 144, "90 02 11 04 6B 20 00 01 90 90 00 00 00 2C AB"),
        ("epos4", 0x6041, None, "90 02 60 02 01 41 60 00 22 D1"),
    ],
)
def test_epos_frames_equal_the_worked_examples(protocol, index, value, frame):
    assert epos_frames.request(protocol, 1, index, 0, value) == bytes.fromhex(frame)


def test_an_epos_fault_is_named_and_only_reconnecting_resets_it(tmp_path):
    with epos(tmp_path, "epos4") as stand:
        cause = cause_of(stand, lambda: setattr(stand.device.drive, "status", drive.FAULT))
        assert "the EPOS is in fault" in cause and stand.device.drive.status == drive.FAULT
        assert "refuses object 0x206b" in refusal_of(stand, mode_of_operation=-2)
        rig = Harness(stand)
        with closing(rig.controller.devices):
            rig.start()
            rig.until(lambda: stand.applied()["command.cable"])


def test_an_epos2_on_usb_has_its_ftdi_chip_set_up(tmp_path, monkeypatch):
    with epos(tmp_path, "epos2-usb") as stand, closing(Harness(stand).driver) as driver:
        monkeypatch.setattr(usb.backend.libusb1, "get_backend", lambda: stand)
        driver.open()
        assert stand.control == [(0, 0), (3, 3), (4, 8), (9, 1)]  # reset, 1 Mbaud, 8N1, 1 ms


@pytest.mark.parametrize("chip", [0x0600, 0x0700])
@pytest.mark.parametrize("baud", [300, 14_400, 115_200, 460_800, 921_600, 2_000_000, 3_000_000])
def test_an_ftdi_chip_gets_the_baud_rate_that_was_asked(chip, baud, monkeypatch):
    link = {"vendor_id": 0x0403, "product_id": 0x6001, "ftdi_baud": baud}
    with Usb(Paddle(), {"usb": link}, {}) as stand:
        monkeypatch.setattr(usb.backend.libusb1, "get_backend", lambda: stand)
        stand.chip = chip
        ftdi.set_up(usb.core.find(idVendor=0x0403), 0, baud)
    assert stand.baud == pytest.approx(baud, rel=0.002)


@pytest.mark.parametrize(("baud", "value"), [(9600, 0x4138), (38_400, 0xC04E), (460_800, 0x4006)])
def test_ftdi_divisors_equal_the_makers_table(baud, value):
    requests = []
    chip = SimpleNamespace(bcdDevice=0x0600, ctrl_transfer=lambda *words: requests.append(words))
    ftdi.set_up(chip, 0, baud)
    assert (0x40, 3, value, 0) in requests


def test_a_baud_rate_that_no_ftdi_chip_can_make_is_refused():
    with pytest.raises(ValueError, match="comes to 2400000 baud is 2000000"):
        UsbSettings(vendor_id=0x0403, product_id=0x6001, ftdi_baud=2_400_000)


@pytest.mark.parametrize(
    ("source", "most", "refusal"),
    [("encoder_paddle_pos [deg]", 21, "needs over 1870000 baud"), ("led", 30, "at most 30")],
)
def test_the_paddle_takes_as_many_inputs_as_its_line_and_firmware(tmp_path, source, most, refusal):
    inputs = [{"source": source, "channel": f"probe.{n}", "unit": "1"} for n in range(most + 1)]
    with paddle(tmp_path) as stand:
        stand.readings = {}
        with pytest.raises(BadInput, match=refusal):
            Harness(stand, stand.section | {"inputs": inputs}).start()
        rig = Harness(stand, stand.section | {"inputs": inputs[:most]})
        with closing(rig.controller.devices):
            rig.start()
            rig.until(lambda: all(rig.counts))


def test_a_paddle_command_saturates_at_what_its_variable_holds(tmp_path):
    with paddle(tmp_path) as stand:
        led = {"source": "led", "channel": "command.led", "unit": "1", "scale": 0.001}
        rig = Harness(stand, stand.section | {"outputs": [led]}, {"command.led": 1.0})
        with closing(rig.controller.devices):
            rig.start()
            rig.until(lambda: stand.device.values[-1] == 255)


def test_the_paddle_checks_its_variables_and_notices_a_restart(tmp_path):
    with paddle(tmp_path) as stand:
        first, second = stand.section["inputs"]
        assert "did you mean 'EMG voltage'" in refusal_of(
            stand, inputs=[first, second | {"source": "EMG_voltage"}]
        )
        read_only = stand.section["outputs"][0] | {"source": first["source"]}
        assert "does not allow" in refusal_of(stand, outputs=[read_only])
        assert "has restarted" in cause_of(
            stand, lambda: setattr(stand.device, "announcement", message(5))
        )


def test_the_trigno_is_asked_for_its_rate_and_its_sensors():
    with network.Trigno() as stand:
        assert "samples at 2000.000 Hz" in refusal_of(stand, rate_hz=1925.926)
        for reply in ("0", "17", "CANNOT COMPLETE"):
            stand.replies["SENSOR 5 STARTINDEX?"] = reply
            assert f"gives {reply!r} for the place of sensor 5" in refusal_of(stand)
        stand.replies["SENSOR 5 STARTINDEX?"] = "1"
        assert "two sensors in one place" in refusal_of(stand)
        stand.replies["SENSOR 5 PAIRED?"] = "NO"
        assert "slot 5 has no sensor" in refusal_of(stand)


def test_a_net_ft_status_is_a_lost_device_unless_it_is_only_a_threshold():
    with network.NetFT() as stand:
        stand.status = 0x80010000
        assert "status 0x80030000" in cause_of(stand, lambda: setattr(stand, "status", 0x80030000))


def test_an_lsl_stream_is_checked_and_its_own_time_stamps_count():
    with network.LslSource() as stand:
        first, second = stand.section["inputs"]
        assert "is in 'microvolts'" in refusal_of(stand, inputs=[first | {"unit": "V"}, second])
        assert "runs at 2000 Hz" in refusal_of(stand, rate_hz=1000)
        assert "no channel 4" in refusal_of(stand, inputs=[first | {"source": 4}, second])
        assert cause_of(stand, lambda: setattr(stand, "lag_s", 2.0)).startswith("emg_stale")
        stand.lag_s = 0.0
        assert "in the future" in cause_of(stand, lambda: setattr(stand, "lag_s", -1e9))


def test_two_lsl_streams_of_one_name_are_told_apart_only_by_source_id():
    with network.LslSource() as left, network.LslSource(name=left.section["name"]) as right:
        refusal = refusal_of(left)
        assert all(word in refusal for word in ("several", left.source_id, right.source_id))
        with closing(Harness(left, left.section | {"source_id": left.source_id}).driver) as driver:
            driver.open()


@pytest.mark.parametrize(
    ("labels", "refusal"),
    [
        (["emg.triceps", "emg.biceps"], "has 3 channels and describes 2"),
        (["emg.triceps", "emg.biceps", "emg.biceps"], "several channels 'emg.biceps'"),
    ],
)
def test_lsl_labels_that_leave_a_doubt_need_numbers_and_print_nothing(labels, refusal, capsys):
    with network.LslSource(labels) as stand:
        assert refusal in refusal_of(stand)
        first, second = stand.section["inputs"]
        first["source"], second["source"] = 3, 1
        rig = Harness(stand)
        with closing(rig.controller.devices):
            rig.start()
            assert_readings(rig, stand)
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize("nominal_hz", [2000, 0])
def test_one_read_catches_up_with_an_lsl_backlog(nominal_hz):
    with (
        network.LslSource(nominal_hz=nominal_hz) as stand,
        closing(Harness(stand).driver) as driver,
    ):
        driver.open()
        stand.fall_silent()
        stand.outlet.push_chunk(np.full((1500, 3), 7.0))
        wait_for(lambda: driver._inlet.samples_available() >= 1500)
        driver.read(clock())
        assert driver.streams[0].written >= 1500


def test_a_cometa_radio_dropout_degrades_and_names_the_muscle(monkeypatch):
    with CometaBase(monkeypatch) as stand:
        assert cause_of(stand, stand.corrupt) == "emg_non_finite: check the electrodes of biceps"


def test_repeats_are_counted_across_bursts_and_a_few_are_tolerated():
    dropouts = Dropouts(1, tolerated=2)
    flagged = [
        dropouts.flag(np.array(burst, float)[:, None]) for burst in ([1, 1, 1, 2, 2], [2, 2, 3])
    ]
    np.testing.assert_array_equal(np.vstack(flagged).ravel(), [1, 1, 1, 2, 2, 2, np.nan, 3])


def test_an_ni_overrun_or_a_rate_it_cannot_keep_is_named(tmp_path):
    with Manipulandum(tmp_path) as stand:
        assert "only sample at 5000 Hz" in refusal_of(stand, rate_hz=8000)
        assert "not able to keep up" in cause_of(stand, stand.corrupt)
        assert not stand.tasks and not any(stand.outputs.values())


def test_an_ni_card_that_another_program_holds_is_left_alone_and_named(tmp_path):
    with Manipulandum(tmp_path) as stand:
        stand.tasks["theirs"] = SimpleNamespace(holds={"ai"})
        assert "reserved; end the program that uses the card" in refusal_of(stand)
        assert list(stand.tasks) == ["theirs"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_an_ati_file_in_pounds_gives_newtons(tmp_path, encoding):
    (tmp_path / "a.cal").write_text(CAL_FILE, encoding)
    wrench = read_matrix(tmp_path / "a.cal") @ np.ones(6)
    np.testing.assert_allclose(
        wrench, [13.3447, -13.3447, 4.4482, 0.11298, 0.11298, 1.1298], rtol=1e-4
    )


@pytest.mark.parametrize(
    ("old", "new"), [("UserAxis", "Axis"), ("lbf-in", "furlongs"), (" 2 0", " 2"), ("</F", "")]
)
def test_a_flawed_ati_file_is_refused(tmp_path, old, new):
    (tmp_path / "a.cal").write_text(CAL_FILE.replace(old, new))
    with pytest.raises(BadInput, match=r"a\.cal"):
        read_matrix(tmp_path / "a.cal")


@pytest.mark.parametrize(
    ("profile", "device", "module", "extra"),
    [
        ("exoskeleton", "daq", "nidaqmx", "nidaq"),
        ("exoskeleton", "bus", "pysoem", "ethercat"),
        (example("paddle"), "paddle", "serial", "serial"),
        (example("usb-emg"), "board", "usb", "usb"),
        (example("cometa"), "cometa", "pyemg_cometa.daq_system", "cometa"),
    ],
)
def test_a_missing_library_is_one_message_that_names_its_extra(
    monkeypatch, profile, device, module, extra
):
    monkeypatch.setitem(sys.modules, module, None)
    error = refused("bridge", profile, device, code=1)
    assert f"[{extra}] extra" in error and error.count("\n") == 1


def test_the_example_driver_installs_from_its_own_package_and_conforms(tmp_path):
    package = shutil.copytree(ROOT / "examples" / "my_driver", tmp_path / "package")
    site = tmp_path / "site"
    install = ["pip", "install", "--no-index", "--no-build-isolation", "--target", site, package]
    subprocess.run([sys.executable, "-m", *install], check=True, capture_output=True)
    shutil.copy(package / "test_load_cell.py", site)
    result = subprocess.run(
        [sys.executable, "-m", "pytest"], cwd=site, capture_output=True, text=True
    )
    assert " 6 passed" in result.stdout, result.stdout
