"""Bringing an EtherCAT bus up and down with pysoem. Linux only."""

import os
import socket
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from controllerd.hal import DeviceError, clock, explained
from controllerd_drivers import cia402
from controllerd_drivers.ethercat_slave import BusSlave

STATE_CHANGE_S = 5.0
FAULT_RESET_S = 0.5
BRING_UP_REPLY_US = 5000
MAX_LATE_FRAMES = 64


class Bus:
    def __init__(self, pysoem: Any, interface: str, slaves: Sequence[BusSlave]) -> None:
        self._pysoem, self._interface, self._slaves = pysoem, interface, slaves
        self.master: Any = None
        self._claim: socket.socket | None = None
        self._mapped = False

    def open(self, watchdog_ms: float, period_s: float, distributed_clocks: bool) -> None:
        """Up to OP, with drives off and out of fault. Blocks."""
        self._open_interface()
        pysoem, master = self._pysoem, self.master
        found = max(0, master.config_init())
        if found != len(self._slaves):
            raise DeviceError(
                f"{self._interface} has {found} slaves, and the profile {len(self._slaves)}; "
                "check their power and cables"
            )
        errors = (pysoem.SdoError, pysoem.WkcError, pysoem.MailboxError, pysoem.PacketError)
        errors += (pysoem.Emergency, pysoem.ConfigMapError)  # type: ignore[assignment]
        self._wait_for(pysoem.PREOP_STATE)
        for slave, device in zip(self._slaves, master.slaves, strict=True):
            with explained(f"{slave.name} refused its set-up", "check its sdo list", *errors):
                slave.set_up(device)
                if slave.settings.outputs:
                    device.set_watchdog("processdata", watchdog_ms)
        master.manual_state_change = True  # some drives want their clocks before SAFE-OP
        with explained("the process data cannot be mapped", "check the sdo lists", *errors):
            master.config_map()
        for slave in self._slaves:
            slave.check_sizes()
            slave.pack_off()
        self._mapped = True
        if distributed_clocks:
            self._start_clocks(round(period_s * 1e9))
        for state in (pysoem.SAFEOP_STATE, pysoem.OP_STATE):
            master.state = state
            master.write_state()
            self._wait_for(state)
        self._reset_faults()

    def exchange(self) -> bool:
        """One whole cycle. Blocks."""
        self.master.send_processdata()
        return bool(self.master.receive_processdata(BRING_UP_REPLY_US) == self.master.expected_wkc)

    def stop_waiting(self) -> None:
        """On a lost frame, SOEM's socket sleeps for a kernel tick or two, whatever the time-out."""
        os.set_blocking(self._descriptor, False)
        self.master.always_release_gil = False

    def discard_late_frames(self) -> None:
        """SOEM drops one for each try, so a backlog could keep every later reply out of reach."""
        with suppress(BlockingIOError):
            for _ in range(MAX_LATE_FRAMES):
                os.read(self._descriptor, 2048)

    def close(self) -> None:
        master, self.master = self.master, None
        if master is not None:
            with suppress(Exception):
                if self._mapped:
                    for slave in self._slaves:
                        slave.pack_off()
                    master.send_processdata()
                master.state = self._pysoem.INIT_STATE
                master.write_state()
            master.close()
        if self._claim:
            self._claim.close()
        self._claim, self._mapped = None, False

    def _open_interface(self) -> None:
        self._claim = socket.socket(socket.AF_UNIX)
        with explained(self._interface, "end the program that runs this bus", OSError):
            self._claim.bind(
                f"\0controllerd-ethercat-{self._interface}"
            )  # a lock that dies with us
        before, master = _packet_sockets(), self._pysoem.Master()
        mend = "name an interface from `ip link`, and grant both CAP_NET_RAW and CAP_NET_ADMIN"
        with explained("EtherCAT", mend, ConnectionError):
            master.open(self._interface)
        master.always_release_gil = True
        self.master = master
        (self._descriptor,) = _packet_sockets() - before

    def _start_clocks(self, period_ns: int) -> None:
        if not self.master.config_dc():
            raise DeviceError("no slave has a distributed clock; set distributed_clocks = false")
        for slave, device in zip(self._slaves, self.master.slaves, strict=True):
            if slave.settings.cia402:  # the loop holds its frames half a cycle before this pulse
                device.dc_sync(True, period_ns, period_ns // 2)

    def _wait_for(self, state: int) -> None:
        deadline = clock() + STATE_CHANGE_S
        while True:
            if self._mapped:
                self.exchange()
            self.master.read_state()
            behind = [(n, s) for n, s in enumerate(self.master.slaves) if s.state != state]
            if not behind:
                return
            position, device = behind[0]
            if clock() > deadline or device.state & self._pysoem.STATE_ERROR:
                reason = self._pysoem.al_status_code_to_string(device.al_status)
                raise DeviceError(
                    f"slave {position + 1} will not start ({reason}, code {device.al_status:#x}); "
                    "look that up in its manual"
                )
            time.sleep(0.001)

    def _reset_faults(self) -> None:
        deadline, edge = clock() + FAULT_RESET_S, False
        while True:
            heard, edge = self.exchange(), not edge
            for slave in self._slaves:
                slave.unpack()
            faulty = [slave for slave in self._slaves if cia402.in_fault(slave.statusword)]
            for slave in self._slaves:
                slave.pack_off(reset_fault=edge and slave in faulty)
            if heard and not faulty:
                return
            if clock() > deadline:
                for slave in faulty:
                    slave.check()
                raise DeviceError("the slaves do not exchange process data; check their cables")
            time.sleep(0.001)


def _packet_sockets() -> set[int]:
    """pysoem does not give its socket away, so it is found among this process's own."""
    found = set()
    for name in os.listdir("/proc/self/fd"):  # noqa: PTH208
        with suppress(OSError):
            borrowed = socket.socket(fileno=int(name))
            if borrowed.family == socket.AF_PACKET:
                found.add(int(name))
            borrowed.detach()
    return found
