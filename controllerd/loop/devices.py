"""The rig's drivers as one unit, in which a broken one cannot stop the others."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from controllerd import plugins
from controllerd.compiled import Array, Indices
from controllerd.config.profile import DeviceSection
from controllerd.errors import MISHAPS, BadInput, Failure, in_section, listed
from controllerd.hal import Channel, Cue, DeviceError, Driver, Rig, Stream
from controllerd.hal.corrections import Corrected
from controllerd.hal.driver import ACKNOWLEDGE
from controllerd.loop.sensors import WITH_EMG
from controllerd.safety.state_machine import Alarm
from controllerd.settings import validated


@dataclass
class Device:
    name: str
    driver: Driver
    connected: bool = False
    outputs: Indices = field(default_factory=lambda: np.empty(0, np.int64))
    """Which of the rig's commands go to it."""
    takes_all: bool = False
    """Whether that is all of them, in their order. A plain copy is then much quicker."""

    def connect(self) -> None:
        self.close()
        try:
            self.driver.open()
        except MISHAPS as error:
            self.close()  # it may be half open
            kind = BadInput if isinstance(error, BadInput) else DeviceError
            raise kind(f"device {self.name!r}: {_reason(error)}") from None
        self.connected = True

    @property
    def only_gives_emg(self) -> bool:
        """Whether the motors can do without it while it reconnects."""
        channels = [channel for stream in self.driver.streams for channel in stream.channels]
        return not self.driver.outputs and all(c.name.startswith(WITH_EMG) for c in channels)

    def silent(self, since: float) -> bool:
        return any(not stream.newest_time >= since for stream in self.driver.streams)

    def turn_off(self, now: float) -> None:
        if self.driver.outputs:
            self.driver.write(now, np.zeros(len(self.driver.outputs)), False)

    def abandon(self, now: float) -> None:
        """Tell it to turn off, in case it still hears; after that, its own time-out must act."""
        self.connected = False
        with suppress(*MISHAPS):
            self.turn_off(now)

    def close(self) -> None:
        self.connected = False
        with suppress(*MISHAPS):  # others must still be turned off
            self.driver.close()


def make_driver(section: DeviceSection, rig: Rig, place: str, driven: bool = True) -> Driver:
    """The driver that the profile describes at `place`. Unless `driven`, no motor will come on."""
    with in_section(place):
        kind = plugins.load("driver", section.driver)
        driver: Driver = kind(validated(kind.Settings, section.settings, place), rig)
        required = driver.timeout_required = driven and not section.acknowledge_no_timeout
        driver = _corrected(driver, section, rig)
        if required and driver.outputs and not driver.stops_by_itself:
            raise BadInput(f"this device keeps its last command if the daemon dies; {ACKNOWLEDGE}")
    return driver


def _corrected(driver: Driver, section: DeviceSection, rig: Rig) -> Driver:
    corrections = section.corrections
    if not rig.muscles:  # a device may then have left its electrodes out
        channels = [channel.name for stream in driver.streams for channel in stream.channels]
        corrections = {
            name: correction
            for name, correction in corrections.items()
            if name in channels or not name.startswith("emg.")
        }
    return Corrected(driver, corrections, rig) if corrections else driver


class Devices:
    def __init__(self, drivers: Mapping[str, Driver]) -> None:
        self.all = [Device(name, driver) for name, driver in drivers.items()]
        self.streams: dict[str, Stream] = {
            f"{name}.{stream.name}": stream
            for name, driver in drivers.items()
            for stream in driver.streams
        }
        self._streams = list(enumerate(self.streams.values()))
        self.count_into(np.zeros(len(self.streams)))
        self.alarm: Alarm | None = None
        """Set when a device is lost, until it is back."""
        self.incremental = {
            encoder: driver
            for driver in drivers.values()
            if isinstance(driver, Corrected)
            for encoder in driver.homes_rad
        }
        """The encoders that need homing, each with its driver."""
        channels = [c for d in drivers.values() for s in d.streams for c in s.channels]
        channels += [c for driver in drivers.values() for c in driver.outputs]
        twice = [name for name, count in Counter(c.name for c in channels).items() if count > 1]
        if twice:
            raise BadInput(f"{listed(twice)} appear twice among the devices; give each once")

    def count_into(self, received: Array) -> None:
        """Where `read` puts how many samples of each stream the tick sees."""
        self._received = received.data  # far quicker to write to than the array

    @property
    def unhomed(self) -> list[str]:
        """The incremental encoders that have lost their zero."""
        return [name for name, driver in self.incremental.items() if name in driver.unhomed]

    def route(self, commands: list[Channel]) -> None:
        """Match the devices' outputs to the rig's commands, one to one."""
        offered = [channel for device in self.all for channel in device.driver.outputs]
        if sorted(offered) != sorted(commands):
            raise BadInput(
                f"the rig commands {_described(commands)}, but its devices take "
                f"{_described(offered)}; mend [actuators] or [devices], or run with --sim"
            )
        for device in self.all:
            device.outputs = np.array([commands.index(c) for c in device.driver.outputs], np.int64)
            device.takes_all = list(device.driver.outputs) == commands

    def connect(self, absent: Sequence[Device] | None = None) -> None:
        """Open these, or else all that are absent. Blocks, so never call it on the loop."""
        for device in self.absent() if absent is None else absent:
            device.connect()
        if all(device.connected for device in self.all):  # the loop may have lost one meanwhile
            self.alarm = None

    def drop_silent(self, since: float, driving: bool) -> bool:
        """Give up on devices with no sample since then. Returns whether any needs connecting."""
        for device in self.all:
            if device.silent(since) and (device.only_gives_emg or not driving):
                device.connected = False
        return not all(device.connected for device in self.all)

    def vital_is_out(self, since: float) -> bool:
        """Whether a device that gives more than EMG is lost, or has been silent since then."""
        vital = [device for device in self.all if not device.only_gives_emg]
        return any(not device.connected or device.silent(since) for device in vital)

    def absent(self) -> list[Device]:
        return [device for device in self.all if not device.connected]

    def phase_error(self, now: float) -> float:
        """Of the first device that has a cycle of its own."""
        for device in self.all:
            if device.connected and (error_s := device.driver.phase_error_s):
                if math.isfinite(error_s):
                    return error_s
                self._lose(device, DeviceError(f"its phase_error_s is {error_s}"), now)
        return 0.0

    def finished(self) -> bool:
        return any(device.driver.finished for device in self.all)

    def cut(self, now: float) -> None:
        """Tell every device to turn off, and stop commanding it. The last resort, on any thread."""
        for device in self.all:
            if device.connected:
                device.abandon(now)

    def close(self) -> None:
        for device in sorted(self.all, key=lambda device: not device.driver.outputs):
            device.close()

    def read(self, now: float) -> None:
        for device in self.all:
            if device.connected:
                try:
                    device.driver.read(now)
                except MISHAPS as error:
                    self._lose(device, error, now)
        for n, stream in self._streams:
            self._received[n] = stream.cursor.seen = stream.written

    def show(self, cue: Cue, targets: Array, now: float) -> None:
        for device in self.all:
            try:
                device.driver.show(cue, targets)
            except MISHAPS as error:
                self._lose(device, error, now)

    def write(self, now: float, command: Array, enabled: bool) -> None:
        for device in self.all:
            if device.connected and len(device.outputs):
                own = command.copy() if device.takes_all else command.take(device.outputs)
                try:
                    device.driver.write(now, own, enabled)
                except MISHAPS as error:
                    self._lose(device, error, now)

    def listen(self, now: float) -> None:
        """One cycle with every output off, for tools that run devices without a controller."""
        self.read(now)
        for device in self.all:
            if device.connected:
                try:
                    device.turn_off(now)
                except MISHAPS as error:
                    self._lose(device, error, now)
        self.between_ticks(now)

    def between_ticks(self, next_tick: float) -> None:
        for device in self.all:
            if device.connected:
                try:
                    device.driver.between_ticks(next_tick)
                except MISHAPS as error:
                    self._lose(device, error, next_tick)

    def _lose(self, device: Device, error: BaseException, now: float) -> None:
        device.abandon(now)
        self.alarm = self.alarm or Alarm("device_lost", f"{device.name}: {_reason(error)}")


def _reason(error: BaseException) -> str:
    return str(error) if isinstance(error, Failure) else repr(error)


def _described(channels: list[Channel]) -> str:
    return listed(f"{channel.name} in {channel.unit}" for channel in channels) or "nothing"
