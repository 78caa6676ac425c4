"""What one profile needs beyond the template: rights, addresses and devices."""

import ipaddress
import os
import re
from collections.abc import Iterator
from pathlib import Path

from controllerd.config.profile import DeviceSection, Profile
from controllerd.errors import BadInput

HOME = Path("/var/lib/controllerd")
RECORDINGS = HOME / "recordings"
"""The unit's working folder, which systemd makes."""
CAN_DRIVERS = ("canopen", "cubemars")
GRANT = 'GROUP="controllerd", MODE="0660", ENV{ID_MM_DEVICE_IGNORE}="1"'
MAX_LINKS = 8


def unit_lines(profile: Profile, simulated: bool) -> Iterator[str]:
    yield "[Service]"
    yield f"LimitRTPRIO={profile.loop.priority}"
    devices = [] if simulated else list(profile.devices.values())
    if any(device.driver == "ethercat" for device in devices):
        yield "CapabilityBoundingSet=CAP_NET_RAW CAP_NET_ADMIN"
        yield "AmbientCapabilities=CAP_NET_RAW CAP_NET_ADMIN"
        yield "RestrictAddressFamilies=AF_PACKET"
    if any(map(_uses_socketcan, devices)):
        yield "RestrictAddressFamilies=AF_CAN"
    if any(device.settings.get("mac_address") for device in devices):
        yield "RestrictAddressFamilies=AF_BLUETOOTH"
    if profile.lsl.scope == "lab":
        yield "IPAddressAllow=any"
    for host in map(_host, devices):
        if host and host != "localhost":
            yield f"IPAddressAllow={_address(host)}"
    folder = recording_folder(profile)
    if not folder.is_relative_to(RECORDINGS):
        # Without the "-", an absent folder would keep the stop hook from running too.
        path = "-" + _plain(str(folder), "recording.folder")
        yield f'ReadWritePaths="{path}"' if " " in path else f"ReadWritePaths={path}"


def recording_folder(profile: Profile) -> Path:
    """As the service will understand it."""
    folder = re.sub(r"^~(?=/|$)", str(HOME), profile.recording.folder)
    return Path(os.path.normpath(RECORDINGS / os.path.expanduser(folder)))  # noqa: PTH111


def udev_lines(profile: Profile) -> Iterator[str]:
    """For the devices that are known by their ids, or by the kernel's name."""
    for device in profile.devices.values():
        if usb := device.settings.get("usb"):
            vendor, product = (f"{usb[key]:04x}" for key in ("vendor_id", "product_id"))
            ids = f'ATTR{{idVendor}}=="{vendor}", ATTR{{idProduct}}=="{product}"'
            yield f'SUBSYSTEM=="usb", {ids}, {GRANT}'
    for name in _ports(profile):
        if "/" not in name:
            yield f'SUBSYSTEM=="tty", KERNEL=="{name}", {GRANT}'


def udev_link_lines(profile: Profile) -> Iterator[str]:
    """Any port's name may be a link. These only match after the rule that makes it."""
    for name in _ports(profile):
        yield f'SUBSYSTEM=="tty", SYMLINK=="{name}", {GRANT}'


def _uses_socketcan(device: DeviceSection) -> bool:
    default = "socketcan" if device.driver in CAN_DRIVERS else None
    return bool(device.settings.get("interface", default) == "socketcan")


def _host(device: DeviceSection) -> str:
    settings = device.settings
    options = settings.get("options") if device.driver in CAN_DRIVERS else None
    host = settings.get("host") or settings.get("ip_address") or (options or {}).get("host")
    return str(host or str(settings.get("grpc") or "").rpartition(":")[0])


def _ports(profile: Profile) -> Iterator[str]:
    """The serial ports, by their names under /dev."""
    for device in profile.devices.values():
        settings = device.settings
        paths = [(settings.get("serial") or {}).get("port"), settings.get("serial_port")]
        if device.driver in CAN_DRIVERS:  # a serial adapter's channel is PORT or PORT@BAUD
            paths.append(settings["channel"].partition("@")[0])
        for path in filter(None, paths):
            if name := _under_dev(Path(path)):
                yield _plain(name, "the serial port")


def _under_dev(path: Path) -> str | None:
    """udev knows nothing of a link that lies elsewhere, so that is followed until it gets there."""
    for _ in range(MAX_LINKS):
        if path.is_relative_to("/dev"):
            return str(path.relative_to("/dev"))
        if not (path.is_absolute() and path.is_symlink()):
            break
        path = Path(os.path.normpath(path.parent / path.readlink()))
    return None


def _address(host: str) -> str:
    try:
        return str(ipaddress.ip_address(host.strip("[]")))
    except ValueError:
        raise BadInput(
            f"the service's firewall takes no names; give {host!r} as an IP address"
        ) from None


def _plain(path: str, key: str) -> str:
    if not re.fullmatch(r"[\w ./:+@#=-]+", path):
        raise BadInput(f"{key}: {path!r} cannot stand in a service's files; use a plainer path")
    return path
