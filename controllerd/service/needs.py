"""What one profile needs beyond the template: rights, addresses and devices."""

import ipaddress
import re
from collections.abc import Iterator

from controllerd.config.profile import Profile
from controllerd.errors import BadInput


def unit_lines(profile: Profile, simulated: bool) -> Iterator[str]:
    yield "[Service]"
    yield f"LimitRTPRIO={profile.loop.priority}"
    devices = [] if simulated else list(profile.devices.values())
    if any(device.driver == "ethercat" for device in devices):
        yield "CapabilityBoundingSet=CAP_NET_RAW CAP_NET_ADMIN"
        yield "AmbientCapabilities=CAP_NET_RAW CAP_NET_ADMIN"
        yield "RestrictAddressFamilies=AF_PACKET"
    if profile.lsl.scope == "lab":
        yield "IPAddressAllow=any"
    for device in devices:
        host = (
            device.settings.get("host") or str(device.settings.get("grpc") or "").rpartition(":")[0]
        )
        if host and host != "localhost":
            yield f"IPAddressAllow={_address(str(host))}"
    if (folder := profile.recording.folder).startswith("/"):
        yield f'ReadWritePaths="{_plain(folder, "recording.folder")}"'


def udev_lines(profile: Profile) -> Iterator[str]:
    grant = 'GROUP="controllerd", MODE="0660", ENV{ID_MM_DEVICE_IGNORE}="1"'
    for device in profile.devices.values():
        if usb := device.settings.get("usb"):
            vendor, product = (f"{usb[key]:04x}" for key in ("vendor_id", "product_id"))
            ids = f'ATTR{{idVendor}}=="{vendor}", ATTR{{idProduct}}=="{product}"'
            yield f'SUBSYSTEM=="usb", {ids}, {grant}'
        if serial := device.settings.get("serial"):
            name = _plain(serial["port"], "serial.port").removeprefix("/dev/")
            key = "KERNEL" if name.startswith("tty") else "SYMLINK"
            yield f'SUBSYSTEM=="tty", {key}=="{name}", {grant}'


def _address(host: str) -> str:
    try:
        return str(ipaddress.ip_address(host.strip("[]")))
    except ValueError:
        raise BadInput(
            f"the service's firewall takes no names; give {host!r} as an IP address"
        ) from None


def _plain(path: str, key: str) -> str:
    if not re.fullmatch(r"[\w ./:+@-]+", path):
        raise BadInput(f"{key}: {path!r} cannot stand in a service's files; use a plainer path")
    return path
