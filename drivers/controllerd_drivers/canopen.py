"""CiA 402 drives on CANopen. The tick sends SYNC and the heartbeat, so both end if it hangs."""

import math
from contextlib import suppress
from typing import Self

from pydantic import Field, model_validator

from controllerd.hal import Array, DeviceError, Driver, Feed, Rig, Scaling, streams_of
from controllerd.hal.scaling import saturated
from controllerd_drivers import cia402
from controllerd_drivers.can_bus import CanBus, CanSettings, Replies, check_load, check_unique
from controllerd_drivers.canopen_layout import CONTROLWORD, DriveSettings, layout
from controllerd_drivers.canopen_sdo import Dictionary
from controllerd_drivers.canopen_set_up import (
    HEARTBEAT_CONSUMER,
    RECEIVE_PDO,
    TRANSMIT_PDO,
    set_timeout,
    set_up,
)

NMT, SYNC, EMERGENCY, HEARTBEAT = 0x000, 0x080, 0x080, 0x700
START, RESET_COMMUNICATION = 0x01, 0x82
BOOTED, OPERATIONAL = b"\x00", b"\x05"
NODE_BITS = 0x7F
BOOT_S = 1.0
BEATS_IN_A_TIMEOUT = 5


class Drive:
    def __init__(self, settings: DriveSettings, bus: CanBus, off: float) -> None:
        self.settings, self.node, self.name = settings, settings.node, f"node {settings.node}"
        self.objects = Dictionary(bus, self.node)
        self.received = layout(settings.receive_pdo)
        self.transmitted = [layout(pdo) for pdo in settings.transmit_pdos]
        self._off = off
        self._limit = settings.max_target or math.inf
        self.restart()

    def restart(self) -> None:
        self.power, self.statusword = cia402.Power(self.name), 0

    def command(self, target: float, enabled: bool, now: float) -> bytes:
        """Until the drive is running, its target is zero."""
        controlword = self.power.controlword(self.statusword, enabled, now)
        target = target if self.power.running else self._off
        target = min(max(target, -self._limit), self._limit)
        return self.received.pack(controlword, saturated(target, self.received.format[-1]))


class CanOpen(Driver):
    """Each tick sends the commands and then a SYNC, on which the drives act and report."""

    class Settings(CanSettings):
        drives: list[DriveSettings] = Field(min_length=1, max_length=32)
        host_node: int = Field(127, ge=1, le=127, description="Whose heartbeat the drives watch")
        timeout_ms: int = Field(100, ge=10, le=1000, description="The drives' own time-out")

        @model_validator(mode="after")
        def _nodes_differ(self) -> Self:
            check_unique([self.host_node, *(drive.node for drive in self.drives)], "node")
            return self

    stops_by_itself = True

    def __init__(self, settings: Settings, rig: Rig) -> None:
        self._settings, self._bus = settings, CanBus(settings, "canopen")
        self._scaling = Scaling([drive.output for drive in settings.drives])
        offs = zip(settings.drives, self._scaling.off.tolist(), strict=True)
        self._drives = {drive.node: Drive(drive, self._bus, off) for drive, off in offs}
        drives = self._drives.values()
        pdos = [pdo for drive in drives for pdo in (drive.received, *drive.transmitted)]
        check_load([0, *(pdo.size for pdo in pdos)], rig.rate_hz, settings.bitrate)

        inputs = [reading for drive in settings.drives for reading in drive.inputs]
        self._feed = Feed("drives", inputs, rig.rate_hz)
        self.streams, self.outputs = streams_of(self._feed), self._scaling.channels
        reports = [(drive, n) for drive in drives for n in range(len(drive.transmitted))]
        self._senders = [drive.name for drive, _ in reports]
        self._reports = {
            TRANSMIT_PDO + 0x100 * n + drive.node: (place, drive, n)
            for place, (drive, n) in enumerate(reports)
        }
        self._are_started = False

    def open(self) -> None:
        settings, drives = self._settings, self._drives.values()
        self._bus.open()
        self._disable_all()
        self._reset_communication()
        for drive in drives:
            drive.restart()
            set_up(drive.objects, drive.settings)
            if problem := set_timeout(drive.objects, settings.host_node, settings.timeout_ms):
                self.found_no_timeout(
                    f"{drive.name} keeps its last command if the daemon dies: {problem}"
                )
        for drive in drives:
            self._bus.send_patiently(NMT, bytes([START, drive.node]))
        self._are_started = True
        self._replies = Replies(self._feed, self._senders, settings.max_lost_frames)
        # A drive starts to watch at the first heartbeat, so other devices may open meanwhile.
        self._next_beat = -math.inf

    def read(self, now: float) -> None:
        for identifier, data in self._bus.arrived():
            if identifier in self._reports:
                self._take_report(identifier, data)
            elif drive := self._drives.get(identifier & NODE_BITS):
                _check_message(drive.name, identifier - drive.node, data)
        for drive in self._drives.values():
            drive.power.check(drive.statusword)
        self._replies.push()

    def write(self, now: float, command: Array, enabled: bool) -> None:
        settings = self._settings
        if now >= self._next_beat:
            self._next_beat = now + settings.timeout_ms / 1000 / BEATS_IN_A_TIMEOUT
            self._bus.send(HEARTBEAT + settings.host_node, OPERATIONAL)
        targets = self._scaling.row_to_raw(command)
        for drive, target in zip(self._drives.values(), targets, strict=True):
            self._bus.send(RECEIVE_PDO + drive.node, drive.command(target, enabled, now))
        self._bus.send(SYNC)
        self._replies.expect(now)

    def close(self) -> None:
        were_started, self._are_started = self._are_started, False
        if were_started:
            with suppress(DeviceError):
                self._disable_all()
                # Only a drive that confirms that it is off is spared the fault of a lost heartbeat.
                for drive in self._drives.values():
                    drive.objects.write(CONTROLWORD, cia402.DISABLE_VOLTAGE)
                    drive.objects.write(HEARTBEAT_CONSUMER, 0)
        self._bus.close()

    def _disable_all(self) -> None:
        """With no wait for a reply, so that an absent drive cannot keep another one on."""
        for drive in self._drives.values():
            drive.objects.write_unconfirmed(CONTROLWORD, cia402.DISABLE_VOLTAGE)

    def _reset_communication(self) -> None:
        """An EPOS4 that has lost the heartbeat takes no fault reset until after this."""
        booting = {HEARTBEAT + node for node in self._drives}
        for node in self._drives:
            self._bus.send_patiently(NMT, bytes([RESET_COMMUNICATION, node]))
        for identifier, data in self._bus.arriving(BOOT_S):  # the first SDO names an absent one
            if data == BOOTED:
                booting.discard(identifier)
            if not booting:
                return

    def _take_report(self, identifier: int, data: bytes) -> None:
        place, drive, n = self._reports[identifier]
        if len(data) != drive.transmitted[n].size:
            return
        values = drive.transmitted[n].unpack(data)
        if n == 0:
            drive.statusword, values = values[0], values[1:]
        self._replies.add(place, values)


def _check_message(name: str, kind: int, data: bytes) -> None:
    if kind == HEARTBEAT and data == BOOTED:
        raise DeviceError(f"{name} has restarted; check its power, then `reset`")
    # An emergency with the code 0 says that an earlier error is over.
    if kind == EMERGENCY and len(data) >= 2 and (code := int.from_bytes(data[:2], "little")):
        raise DeviceError(
            f"{name} reports an emergency: {cia402.error_name(code)}; "
            "remove the cause, then `reset`"
        )
