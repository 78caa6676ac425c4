"""A byte-level device behind a pty, or behind an emulated USB backend."""

import contextlib
import errno
import os
import queue
import random
import tty
from types import SimpleNamespace

import usb.backend
import usb.core

from emulators import Emulator


class Wire(Emulator):
    """`device` has `power_up`, `exchange` (bytes for bytes), `damage`, `applied` and `powered`."""

    def __init__(self, device, section, readings, commands=None):
        self.device, self.section = device, section
        self.readings, self.commands = readings, commands or {}
        self._rng, self._held = random.Random(0), b""

    def applied(self):
        with self.lock:
            return dict(zip(self.commands, self.device.applied(), strict=False))

    def powered(self, output):
        return self.device.powered

    def step(self):
        reply = self.device.exchange(self.take())
        if self.corrupting and reply and self._rng.random() < 0.05:
            reply = self.device.damage(reply, self._rng)
        # The tail waits for the next step, so frames arrive split.
        cut = self._rng.randint(0, len(reply))
        data, self._held = self._held + reply[:cut], reply[cut:]
        if data and not self.silent:
            self.give(data)


def flip_a_bit(data, rng):
    damaged = bytearray(data)
    damaged[rng.randrange(len(data))] ^= 1 << rng.randrange(8)
    return bytes(damaged)


class Pty(Wire):
    def __init__(self, path, device, section, *values):
        self.path = path
        super().__init__(
            device, section | {"serial": section["serial"] | {"port": str(path)}}, *values
        )

    def appear(self):
        self.master, self._slave = os.openpty()
        tty.setraw(self._slave)
        os.set_blocking(self.master, False)
        self.path.symlink_to(os.ttyname(self._slave))
        self.device.power_up()

    def vanish(self):
        self.path.unlink()
        os.close(self.master)
        os.close(self._slave)

    def take(self):
        with contextlib.suppress(BlockingIOError):
            return os.read(self.master, 4096)
        return b""

    def give(self, data):
        with contextlib.suppress(BlockingIOError):
            os.write(self.master, data)


def ftdi_baud(value, top_bit):
    fraction = [[0, 0.5, 0.25, 0.125], [0.375, 0.625, 0.75, 0.875]][top_bit][value >> 14]
    divisor = (value & 0x3FFF) + fraction
    assert divisor in (0, 1) or divisor >= 2
    return 3e6 / {0: 1, 1: 1.5}.get(divisor, divisor)


class Descriptor(SimpleNamespace):
    def __getattr__(self, name):
        return 0


class Usb(Wire, usb.backend.IBackend):
    """Hand this to pyusb in place of libusb."""

    PACKET = 64
    chip = 0x0600
    """An FT232R, if it is an FTDI chip."""

    def appear(self):
        self._from_host, self._to_host, self.control = queue.SimpleQueue(), queue.SimpleQueue(), []
        self._status = b"\x01\x60" if "ftdi_baud" in self.section["usb"] else b""
        self.device.power_up()

    def take(self):
        return b"".join(self._from_host.get() for _ in range(self._from_host.qsize()))

    def give(self, data):
        size = self.PACKET - len(self._status)
        for start in range(0, len(data), size):
            self._to_host.put(self._status + data[start : start + size])

    def deafen(self):
        self.deaf = True

    def _check_present(self):
        if not self.plugged_in:
            raise usb.core.USBError("No such device", -4, errno.ENODEV)

    def enumerate_devices(self):
        return ["device"] * self.plugged_in

    def get_device_descriptor(self, dev):
        ids = self.section["usb"]
        return Descriptor(
            idVendor=ids["vendor_id"],
            idProduct=ids["product_id"],
            bNumConfigurations=1,
            bcdDevice=self.chip,
        )

    def get_configuration_descriptor(self, dev, config):
        return Descriptor(bConfigurationValue=1, bNumInterfaces=1)

    def get_interface_descriptor(self, dev, intf, alt, config):
        if intf or alt:
            raise IndexError
        return Descriptor(bNumEndpoints=2)

    def get_endpoint_descriptor(self, dev, ep, intf, alt, config):
        return Descriptor(
            bEndpointAddress=(0x81, 0x02)[ep], bmAttributes=2, wMaxPacketSize=self.PACKET
        )

    def open_device(self, dev):
        return "handle"

    def get_configuration(self, dev_handle):
        return 1

    def is_kernel_driver_active(self, dev_handle, intf):
        return False

    def _nothing(self, *_):
        pass

    close_device = claim_interface = release_interface = _nothing

    def ctrl_transfer(self, dev_handle, request_type, request, value, index, data, timeout):
        self.control.append((request, value))
        if request == 3:
            self.baud = ftdi_baud(value, index >> 8 if self.chip >= 0x0700 else index)
        return 0

    def bulk_write(self, dev_handle, ep, intf, data, timeout):
        self._check_present()
        if not self.deaf:
            self._from_host.put(bytes(data))
        return len(data)

    def bulk_read(self, dev_handle, ep, intf, buff, timeout):
        self._check_present()
        try:
            packet = self._to_host.get(timeout=timeout / 1000)
        except queue.Empty:
            raise usb.core.USBTimeoutError("Operation timed out", -7, errno.ETIMEDOUT) from None
        memoryview(buff)[: len(packet)] = packet
        return len(packet)
