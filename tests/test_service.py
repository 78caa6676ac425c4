"""What `service install` derives from a profile. `make soak` runs it under a real systemd."""

import os
import pwd
import tempfile
import tomllib
from pathlib import Path

import pytest

from controllerd.config.profile import Profile
from controllerd.errors import BadInput
from controllerd.service import folder, install
from controllerd.service.needs import udev_lines, udev_link_lines, unit_lines
from controllerd.settings import validated
from emulators import example


def profile(name, recordings=".", **settings):
    data = tomllib.loads(example(name).read_text()) | {"recording": {"folder": recordings}}
    (section,) = data["devices"].values()
    section |= settings
    return validated(Profile, data)


def beyond_the_usual(rig, simulated=False):
    return list(unit_lines(rig, simulated))[2:]


@pytest.mark.parametrize("driver", ["canopen", "cubemars"])
def test_can_is_allowed_only_where_socketcan_is_used(driver):
    assert beyond_the_usual(profile(driver)) == ["RestrictAddressFamilies=AF_CAN"]
    assert not beyond_the_usual(profile(driver), simulated=True)
    serial = profile(driver, interface="slcan", channel="/dev/ttyACM1@115200")
    assert not beyond_the_usual(serial)
    assert 'KERNEL=="ttyACM1"' in next(udev_lines(serial))


def test_a_brainflow_board_gets_its_port_or_its_address():
    assert not beyond_the_usual(profile("brainflow"))
    wifi = profile("brainflow", board="cyton-wifi", ip_address="127.0.0.2")
    assert beyond_the_usual(wifi) == ["IPAddressAllow=127.0.0.2"]
    cyton = profile("brainflow", board="cyton", serial_port="/dev/ttyUSB3")
    assert 'KERNEL=="ttyUSB3"' in next(udev_lines(cyton))


@pytest.mark.parametrize(
    ("recordings", "lines"),
    [
        ("pilot", []),
        ("/srv/emg", ["ReadWritePaths=-/srv/emg"]),
        ("/srv/lab data/", ['ReadWritePaths="-/srv/lab data"']),
        ("~/emg", ["ReadWritePaths=-/var/lib/controllerd/emg"]),
        ("../emg", ["ReadWritePaths=-/var/lib/controllerd/emg"]),
    ],
)
def test_the_recordings_folder_is_writable_and_may_be_absent(recordings, lines):
    assert beyond_the_usual(profile("lsl", recordings)) == lines


def test_a_path_cannot_add_a_line_to_the_unit_or_a_key_to_a_rule():
    with pytest.raises(BadInput, match="plainer path"):
        beyond_the_usual(profile("lsl", "/srv/a\nUser=root"))
    with pytest.raises(BadInput, match="plainer path"):
        list(udev_lines(profile("brainflow", serial_port='/dev/a", MODE="0666')))


@pytest.mark.parametrize("name", ["paddle", "ttyPADDLE", "serial/by-id/usb-FTDI_A#1-if00-port0"])
def test_a_port_may_be_a_link_of_any_name_even_behind_one_in_a_home_folder(tmp_path, name):
    (tmp_path / "port").symlink_to(f"/dev/{name}")
    for port in f"/dev/{name}", str(tmp_path / "port"):
        (rule,) = udev_link_lines(profile("paddle", serial={"port": port, "baud": 9600}))
        assert f'SYMLINK=="{name}", GROUP="controllerd"' in rule


def test_the_rule_for_a_link_is_read_after_the_labs_own_rules(tmp_path):
    install.plan("paddle", None, simulated=True).write(tmp_path, replace=False)
    ours = [path.name for path in (tmp_path / "etc/udev/rules.d").iterdir()]
    assert max([*ours, "99-usb-serial.rules", "local.rules"]) == "zz-controllerd-paddle.rules"


@pytest.mark.skipif(os.geteuid() != 0, reason="giving a folder away needs root")
def test_an_absent_folder_is_made_for_the_service_and_the_labs_own_is_left_alone(monkeypatch):
    assert "cannot keep recordings" in folder.provide(Path("/tmp/recordings"))
    monkeypatch.setattr(folder, "USER", "daemon")
    monkeypatch.setattr(folder, "PRIVATE", ())
    with tempfile.TemporaryDirectory() as name:
        (lab := Path(name)).chmod(0o755)
        assert folder.provide(lab / "study/emg") is None
        made = (lab / "study/emg").stat()
        assert (made.st_uid, made.st_mode & 0o7777) == (pwd.getpwnam("daemon").pw_uid, 0o2770)
        assert f"sudo chgrp daemon {lab}" in folder.provide(lab)
        assert (lab.stat().st_uid, lab.stat().st_mode & 0o7777) == (0, 0o755)
