"""The service under a real systemd, as docs/service.md sets it up. Needs root and debootstrap.

Its motors are stand-in CubeMars actuators outside the guest. They keep their torque when the daemon
dies, so only the stop hook can turn them off.
"""

import json
import os
import socket
import sys
import tempfile
import time
import tomllib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import pylsl
import tomlkit

from benchmarks.guest import CHECKOUT, Guest, GuestError, booted, build, checked
from benchmarks.harness import report
from controllerd.hal.lsl_scope import configure_lsl

UNIT, FOLDER = "controllerd@lab", "/srv/lab data/recordings"
EXTRAS = "brainflow,cubemars"
PATIENCE_S = 90
OWN_ADDRESS = "192.0.2.1"
"""Given to the loopback interface of the benchmark's own network namespace."""
PORT = "tty63"
"""It stands for a serial port. The guest gets a node for it, which is never opened."""


def profile(motors: dict[str, Any]) -> dict[str, Any]:
    data = tomllib.loads((CHECKOUT / "examples/devices/brainflow.toml").read_text())
    data["devices"]["motors"] = motors | {"acknowledge_no_timeout": True, "max_lost_frames": 1000}
    limits = {"max_torque_nm": 5, "max_slew_nm_s": 50, "continuous_torque_nm": 9}
    actuator = limits | {"thermal_time_s": 60, "joint": False}
    safety = {"safe_state": {"action": "off"}, "max_sensor_age_ms": 500, "max_stall_ms": 1000}
    return data | {
        "name": "lab",
        "actuators": {"knee": actuator, "ankle": actuator},
        "safety": safety,
        "modes": {"constant": {"command": [4, -2]}},
        "recording": {"folder": FOLDER},
    }


def seconds_until(condition: Callable[[], object]) -> float:
    """Infinite if it never comes true."""
    began = time.monotonic()
    while not condition():
        if time.monotonic() - began > PATIENCE_S:
            return float("inf")
        time.sleep(0.05)
    return time.monotonic() - began


def shown(guest: Guest, key: str, unit: str = UNIT) -> str:
    return guest.run(f"systemctl show --value -p {key} {unit}")


def state(guest: Guest) -> str:
    return str(json.loads(guest.run("controllerd status --json", "student"))["state"])


def install(guest: Guest, motors: dict[str, Any]) -> None:
    guest.run("python3 -m venv /opt/controllerd")
    guest.run(f"/opt/controllerd/bin/pip install --no-index -f /wheels 'controllerd[{EXTRAS}]'")
    guest.run("ln -s /opt/controllerd/bin/controllerd /usr/local/bin/")
    # The plug-in through which python-can reaches the stand-ins.
    packages = "/opt/controllerd/lib/python3*/site-packages"
    guest.run(f"cp -r /source/tests/lab/lab_can.py /source/tests/lab/*.dist-info {packages}")
    guest.run("useradd --create-home student && useradd --create-home visitor")
    (guest.root / "root/lab.toml").write_text(tomlkit.dumps(profile(motors)))
    guest.run("controllerd service install lab.toml")
    guest.run("usermod -aG controllerd student")


def check_start(guest: Guest) -> None:
    began = time.monotonic()
    guest.run(f"systemctl enable --now {UNIT}")
    took_s, found = time.monotonic() - began, state(guest)
    owner = guest.run(f"stat -c %U /proc/{shown(guest, 'MainPID')}")
    result = f"{found}, as {owner}, after {took_s:.0f} s"
    report("first start", result, "idle, as controllerd", (found, owner) == ("idle", "controllerd"))
    for line in guest.run(f"journalctl -u {UNIT} -p warning -o cat").splitlines():
        print(f"   the journal warns: {line}")


def check_group(guest: Guest, torque_nm: Callable[[], float]) -> None:
    refused = guest.attempt("controllerd mode constant", "visitor")
    is_refused = refused.returncode == 1 and not torque_nm()
    report("a user outside the group", refused.stderr.strip(), "refused", is_refused)
    guest.run("controllerd record start && controllerd mode constant", "student")
    seconds_until(lambda: torque_nm() > 3.9)
    report("a member's `mode`", f"{torque_nm():.2f} N·m", "4", abs(torque_nm() - 4) < 0.05)
    guest.run("controllerd stop && controllerd record stop && controllerd reset", "student")
    report("a member's `stop`", f"{torque_nm():.2f} N·m", "0", torque_nm() == 0)
    found = json.loads(guest.run(f"controllerd inspect '{FOLDER}'/*.xdf --json", "student"))
    count = sum(channel["samples"] > 0 for channel in found["channels"])
    report("a member reads the recording", f"{count} channels", "some", count > 0)


def check_firewall() -> None:
    """liblsl listens on every address, so one that is not the loopback's stands for the network."""
    configure_lsl("machine")
    (stream,) = pylsl.resolve_byprop("name", "controllerd-control", timeout=PATIENCE_S)
    rows, _ = pylsl.StreamInlet(stream).pull_chunk(PATIENCE_S, 100)
    port = int(ElementTree.fromstring(stream.as_xml()).findtext("v4data_port", "0"))
    checked("ip", "address", "add", f"{OWN_ADDRESS}/32", "dev", "lo")
    reached = []
    for address in ("127.0.0.1", OWN_ADDRESS):
        with suppress(TimeoutError), socket.create_connection((address, port), 2):
            reached.append(address)
    result = f"{len(rows)} samples; its port answers on {', '.join(reached)}"
    report("LSL", result, "on loopback only", len(rows) == 100 and reached == ["127.0.0.1"])


def check_crash(guest: Guest, torque_nm: Callable[[], float], signal: str, cause: str) -> None:
    guest.run("controllerd mode constant", "student")
    seconds_until(lambda: torque_nm() > 3.9)
    process = shown(guest, "MainPID")
    guest.run(f"kill -{signal} {process}")
    kept_nm, off_s = torque_nm(), seconds_until(lambda: torque_nm() == 0)
    seconds_until(lambda: shown(guest, "SubState") == "running")
    journal = guest.run(f"journalctl -u {UNIT} -o cat")
    after = journal.rpartition("Main process exited")[2]
    by_hook = "turned off: motors" in after and f"result '{cause}'" in after
    result = f"{kept_nm:.1f} N·m was kept, and off after {off_s:.1f} s; back in {state(guest)}"
    is_back = state(guest) == "idle" and shown(guest, "MainPID") != process and torque_nm() == 0
    target = f"systemd says '{cause}', the hook turns it off, idle"
    report(f"SIG{signal}", result, target, kept_nm > 3.9 and by_hook and is_back)


def check_stop_and_absent_folder(guest: Guest, torque_nm: Callable[[], float]) -> None:
    guest.run("controllerd mode constant", "student")
    seconds_until(lambda: torque_nm() > 3.9)
    guest.run(f"systemctl stop {UNIT}")
    result = shown(guest, "Result")
    is_clean = result == "success" and torque_nm() == 0
    report("`systemctl stop`", f"{result}, {torque_nm():.1f} N·m", "success, 0", is_clean)
    last = guest.run(f"journalctl -u {UNIT} -o cat | grep lateness_us")
    report("its summary in the journal", f"{last[:40]}...", "JSON", last.startswith("{"))
    guest.run(f"rm -r '{FOLDER}'")
    started = guest.attempt(f"systemctl start {UNIT} && systemctl stop {UNIT}").returncode == 0
    result = shown(guest, "Result")
    report("with its folder gone", result, "starts and stops", started and result == "success")


def check_needs(guest: Guest) -> None:
    """Of a profile that is installed, and not started."""
    from emulators import example_section

    data = profile(example_section("cubemars"))
    data["devices"]["board"] |= {"board": "cyton", "serial_port": "/dev/ttyEMG"}
    (guest.root / "root/other.toml").write_text(tomlkit.dumps(data))
    rule = f'KERNEL=="{PORT}", SYMLINK+="ttyEMG", GROUP="dialout"\n'
    (guest.root / "etc/udev/rules.d/99-lab.rules").write_text(rule)
    guest.run("controllerd service install other.toml")
    guest.run(f"mknod /dev/{PORT} c 4 63 && udevadm test /sys/class/tty/{PORT}")
    access = guest.run("stat -L -c '%G %a' /dev/ttyEMG")
    report("a lab's own udev symlink", access, "controllerd 660", access == "controllerd 660")
    allowed = [
        "AF_CAN" in shown(guest, "RestrictAddressFamilies", unit)
        for unit in ("controllerd@other", UNIT)
    ]
    result = "allowed with SocketCAN: {}; without: {}".format(*allowed)
    report("AF_CAN", result, "only with", allowed == [True, False])


def check_all(guest: Guest, stand: Any) -> None:
    def torque_nm() -> float:
        return float(stand.applied()["command.knee"])

    print(f"   {guest.run('systemctl --version').splitlines()[0]}", flush=True)
    install(guest, stand.section)
    check_start(guest)
    check_group(guest, torque_nm)
    check_firewall()
    check_crash(guest, torque_nm, "STOP", "watchdog")
    check_crash(guest, torque_nm, "KILL", "signal")
    check_stop_and_absent_folder(guest, torque_nm)
    check_needs(guest)


def main() -> None:
    if os.geteuid() != 0:
        print("skipped: a container needs root")
        return
    from emulators.cubemars import CubeMarsBus
    from emulators.ethercat import private_network

    with tempfile.TemporaryDirectory() as folder:
        try:
            build(root := Path(folder, "root"), EXTRAS)
            with private_network(), CubeMarsBus() as stand, booted(root) as guest:
                try:
                    check_all(guest, stand)
                except GuestError:
                    print(guest.attempt(f"journalctl -u {UNIT} -n 30").stdout, file=sys.stderr)
                    raise
        except GuestError as error:
            report("the service under systemd", str(error), "runs", False)
