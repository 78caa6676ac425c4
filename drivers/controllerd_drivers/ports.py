"""Byte links to a device, so that a protocol need not care which one it runs on."""

import os
import queue
import select
import time
from abc import ABC, abstractmethod
from contextlib import AbstractContextManager, suppress
from typing import Any, Self

from pydantic import Field, model_validator

from controllerd import hal
from controllerd.hal import BadInput, DeviceError, Worker, explained, library
from controllerd.hal.driver import device_error
from controllerd_drivers import ftdi

MAX_READ = 4096
BITS_A_BYTE = 10
POSIX = os.name == "posix"


class Port(ABC):
    @abstractmethod
    def open(self) -> None: ...

    @abstractmethod
    def read(self, timeout_s: float = 0.0) -> bytes:
        """What has arrived, waiting up to this long for the first byte."""

    @abstractmethod
    def write(self, data: bytes) -> None:
        """Never waits. A link that is backed up raises, as a queued command would be stale."""

    @abstractmethod
    def close(self) -> None: ...


class SerialSettings(hal.Settings):
    port: str
    baud: int = Field(gt=0, le=20_000_000)


class UsbSettings(hal.Settings):
    vendor_id: int = Field(ge=0, le=0xFFFF)
    product_id: int = Field(ge=0, le=0xFFFF)
    interface: int = Field(0, ge=0)
    in_endpoint: int = Field(0x81, ge=0x81, le=0x8F)
    out_endpoint: int = Field(0x02, ge=0x01, le=0x0F)
    ftdi_baud: int | None = Field(None, ge=300, le=3_000_000, description="If it is an FTDI chip")

    @model_validator(mode="after")
    def _chip_can_make_the_baud(self) -> Self:
        if self.ftdi_baud:
            nearest = ftdi.nearest_baud(self.ftdi_baud)
            if abs(nearest / self.ftdi_baud - 1) > ftdi.MAX_BAUD_ERROR:
                raise ValueError(
                    f"the nearest that an FTDI chip comes to {self.ftdi_baud} baud is "
                    f"{nearest:.0f}; choose another rate, on the device too"
                )
        return self


class PortSettings(hal.Settings):
    serial: SerialSettings | None = None
    usb: UsbSettings | None = None

    @model_validator(mode="after")
    def _has_one_port(self) -> Self:
        if (self.serial is None) == (self.usb is None):
            raise ValueError("give either serial = {port, baud} or usb = {vendor_id, product_id}")
        return self

    def check_traffic(self, bytes_a_second: float, mend: str) -> None:
        """Refuse more, in one direction, than a serial line carries."""
        baud = self.serial.baud if self.serial else self.usb and self.usb.ftdi_baud
        needed = BITS_A_BYTE * bytes_a_second
        if baud and needed > baud:
            raise BadInput(f"this traffic needs over {needed:.0f} baud; {mend}")

    def make_port(self) -> Port:
        if self.usb:
            return UsbPort(self.usb)
        assert self.serial
        return SerialPort(self.serial)


class SerialPort(Port):
    """8N1, held exclusively."""

    def __init__(self, settings: SerialSettings) -> None:
        self._name = settings.port
        self._serial = library("serial", "pyserial", "serial").Serial(
            baudrate=settings.baud, timeout=0, write_timeout=0, exclusive=True
        )
        self._serial.port = settings.port

    def open(self) -> None:
        mend = "plug it in, close other programs that use it, and join the group `dialout`"
        with explained(self._name, mend, OSError, ValueError):
            self._serial.open()
            self._serial.reset_input_buffer()
        with suppress(Exception):  # USB adapters otherwise hold bytes back for 16 ms
            self._serial.set_low_latency_mode(True)

    def read(self, timeout_s: float = 0.0) -> bytes:
        try:
            if not POSIX:
                if timeout_s and not self._serial.in_waiting:
                    time.sleep(0.001)
                return self._serial.read(MAX_READ)
            # pyserial's own read takes several times as long.
            port = self._serial.fileno()
            data = _take(port)
            if data or not select.select([port], [], [], timeout_s)[0]:
                return data
            if data := os.read(port, MAX_READ):
                return data
            raise OSError("the device has gone")
        except OSError as error:
            raise self._lost(error) from None

    def write(self, data: bytes) -> None:
        try:
            # On a full buffer, pyserial's own non-blocking write spins for ever.
            sent = os.write(self._serial.fileno(), data) if POSIX else self._serial.write(data)
            if sent != len(data):
                raise OSError("the device takes no more bytes")
        except OSError as error:
            raise self._lost(error) from None

    def close(self) -> None:
        self._serial.close()

    def _lost(self, error: OSError) -> DeviceError:
        return device_error(self._name, error, "check its cable and power")


def _take(port: int) -> bytes:
    try:
        return os.read(port, MAX_READ)
    except BlockingIOError:
        return b""


class UsbPort(Port):
    """Bulk transfers block, so each direction has a thread."""

    TIMEOUT_MS = 100
    MAX_WAITING = 1000

    def __init__(self, settings: UsbSettings) -> None:
        self._settings, self._usb = settings, library("usb", "pyusb", "usb")
        self._name = f"USB device {settings.vendor_id:04x}:{settings.product_id:04x}"
        self._device: Any = None
        self._workers: list[Worker] = []

    def open(self) -> None:
        settings, core = self._settings, self._usb.core
        with explained(self._name, "install the system's libusb-1.0", core.NoBackendError):
            device = core.find(idVendor=settings.vendor_id, idProduct=settings.product_id)
        if device is None:
            raise DeviceError(f"{self._name} is not there; plug it in")
        self._device = device
        with explained(self._name, "give this user access with a udev rule", core.USBError):
            with suppress(NotImplementedError):  # pyusb has no kernel drivers on Windows
                if device.is_kernel_driver_active(settings.interface):
                    device.detach_kernel_driver(settings.interface)
            self._usb.util.claim_interface(device, settings.interface)
            endpoints = device.get_active_configuration()[settings.interface, 0]
            sizes = {e.bEndpointAddress: e.wMaxPacketSize for e in endpoints}
            if not {settings.in_endpoint, settings.out_endpoint} <= sizes.keys():
                found = ", ".join(map(hex, sizes))
                raise DeviceError(f"{self._name} has the endpoints {found}; name those")
            self._packet = sizes[settings.in_endpoint]
            if settings.ftdi_baud:
                ftdi.set_up(device, settings.interface, settings.ftdi_baud)
        self._received: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._to_send: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._workers = [Worker(self._name, self._receive), Worker(self._name, self._send)]

    def read(self, timeout_s: float = 0.0) -> bytes:
        for worker in self._workers:
            worker.check()
        data = b""
        with suppress(queue.Empty):
            data = self._received.get(timeout_s > 0, timeout_s)
            while len(data) < MAX_READ:
                data += self._received.get_nowait()
        return data

    def write(self, data: bytes) -> None:
        if self._to_send.qsize() > self.TIMEOUT_MS:
            raise DeviceError(f"{self._name} takes no more bytes; check its cable and power")
        self._to_send.put(data)

    def close(self) -> None:
        while self._workers:
            self._workers.pop().stop()
        if self._device is not None:
            device, self._device = self._device, None
            with suppress(Exception):  # the last word is usually "off"
                while not self._to_send.empty():
                    device.write(self._settings.out_endpoint, self._to_send.get(), self.TIMEOUT_MS)
            self._usb.util.dispose_resources(device)

    def _receive(self) -> None:
        core, endpoint = self._usb.core, self._settings.in_endpoint
        with self._explained(), suppress(core.USBTimeoutError):
            # One packet at a time: a longer transfer would wait for more, or lose it at a time-out.
            data = bytes(self._device.read(endpoint, self._packet, self.TIMEOUT_MS))
            data = data[ftdi.STATUS_BYTES :] if self._settings.ftdi_baud else data
            if data and self._received.qsize() < self.MAX_WAITING:
                self._received.put(data)

    def _send(self) -> None:
        with self._explained(), suppress(queue.Empty):
            data = self._to_send.get(timeout=self.TIMEOUT_MS / 1000)
            self._device.write(self._settings.out_endpoint, data, self.TIMEOUT_MS)

    def _explained(self) -> AbstractContextManager[None]:
        return explained(self._name, "check its cable and power", self._usb.core.USBError)
