"""The exoskeleton's two drives and force sensor, in a process at the far end of a veth pair."""

import contextlib
import copy
import ctypes
import gc
import math
import mmap
import os
import select
import signal
import socket
import struct
import subprocess
import time
import tomllib
import traceback

import numpy as np

from controllerd.conformance import Stand
from emulators import ROOT
from emulators.drive import ENABLED, Drive
from emulators.ethercat_slave import INPUTS, LRW, LWR, OP, OUTPUTS, SAFE_OP, Slave, pass_through

CLONE_NEWNET = 0x40000000
PROFILE = tomllib.loads((ROOT / "profiles" / "exoskeleton.toml").read_text())
NM_A_COUNT = (0.025, 0.015)
EMG_ROWS = 8000
ORDERS = ["silent", "corrupting", "drop", "trip", "hold", "lag"]
COUNTS = ["ready", "held", "frames", "sdos", "emg_count", "longest_gap_ns"]
SHARED = np.dtype(
    [(name, "i8") for name in ORDERS + COUNTS]
    + [(name, "i8", 2) for name in ("powered", "mode", "sync_ns", "phase_ns")]
    + [("target", "f8", 2), ("sensors", "f8", 4), ("emg", "f8", (EMG_ROWS, 16))]
)


@contextlib.contextmanager
def private_network():
    """This thread, and all that it starts, sees only loopback and the pair ecat0, ecat1."""
    libc, home = ctypes.CDLL(None, use_errno=True), os.open("/proc/thread-self/ns/net", os.O_RDONLY)
    try:
        if libc.unshare(CLONE_NEWNET):
            raise PermissionError("making a network namespace needs root")
        steps = ["add ecat0 type veth peer name ecat1", "set lo up", "set ecat0 up", "set ecat1 up"]
        subprocess.run(
            ["ip", "-batch", "-"],
            input="".join(f"link {s}\n" for s in steps),
            text=True,
            check=True,
        )
        yield
    finally:
        libc.setns(home, CLONE_NEWNET)
        os.close(home)


def drive_slave(product=1, **quirks):
    return Slave(product, [16, 16], [16, 32], mailbox=True, **quirks)


def exoskeleton():
    return [drive_slave(), drive_slave(), Slave(2, [], [32, 32, 32], mailbox=False)]


class Bus(Stand):
    """`make_slaves` gives two drives, then perhaps the force sensor, then any others.

    With a `world`, its simulated person and robot are behind the slaves, a step a frame.
    `apart` keeps it off the daemon's core, where a world does not fit beside a loop that spins.
    """

    readings = {"encoder.shoulder": 0.5, "encoder.elbow": 1.0, "force.x": 3.0, "force.z": -4.0}
    commands = {"command.shoulder": 10.0, "command.elbow": -6.0}
    counts_a_turn = 2**16

    def __init__(self, make_slaves=exoskeleton, world=None, apart=False):
        self._apart = apart
        self.section = copy.deepcopy(PROFILE["devices"]["bus"])
        self.section |= {"watchdog_ms": 500, "max_lost_frames": 100}
        self.shared = np.frombuffer(mmap.mmap(-1, SHARED.itemsize), SHARED)[0]
        self.shared["sensors"] = list(Bus.readings.values())
        self._make_slaves, self._world, self._pid = make_slaves, world, None
        self._under_way = []

    def __enter__(self):
        self.plug_in()
        return self

    def __exit__(self, *_):
        self.unplug()

    def plug_in(self):
        self.shared["silent"] = self.shared["corrupting"] = 0
        if self._pid is None:
            self.shared["ready"], self.slaves = 0, self._make_slaves()
            self.slaves[-1].memory[0x111] = 0x02  # its second port is closed
            self._pid = os.fork() or self._live()
            while not self.shared["ready"]:
                assert os.waitpid(self._pid, os.WNOHANG) == (0, 0)
                time.sleep(0.002)

    def unplug(self):
        if self._pid:
            os.kill(self._pid, signal.SIGKILL)
            os.waitpid(self._pid, 0)
        self._pid, self.shared["target"], self.shared["powered"] = None, 0, 0

    def fall_silent(self):
        self.shared["silent"] = 1

    def corrupt(self):
        self.shared["corrupting"] = 1

    def applied(self):
        return dict(zip(self.commands, self.shared["target"].tolist(), strict=True))

    def powered(self, output):
        return bool(self.shared["powered"][list(self.commands).index(output)])

    def amplified_emg(self, terminals, numbers):
        """For a `Card`: the wearer's newest EMG, at 1 V for each mV."""
        newest = self.shared["emg_count"] - np.arange(len(numbers), 0, -1)
        return 1000 * self.shared["emg"][newest % EMG_ROWS, : len(terminals)].T

    def _live(self):
        try:
            gc.freeze()
            os.closerange(3, 2**16)  # or it would keep the driver's sockets and locks alive
            # Hardware is never descheduled. On the daemon's core, this stalls only when that does.
            os.sched_setaffinity(0, {(min if self._apart else max)(os.sched_getaffinity(0))})
            with contextlib.suppress(OSError):
                os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(70))
            self._serve()
        except BaseException:
            os.write(2, traceback.format_exc().encode())
        finally:
            os._exit(0)

    def _serve(self):
        shared, drives = self.shared, [Drive(), Drive()]
        self.slaves[0].is_busy = self._holds_its_mapping_back
        link = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(0x88A4))
        link.bind(("ecat1", 0))
        parent, shared["ready"] = os.getppid(), 1
        while os.getppid() == parent:
            if select.select([link], [], [], 0.005)[0]:
                self._pass_on(link, bytearray(link.recv(2000)))
            for slave in self.slaves:
                slave.watch(time.monotonic())
            for n, drive in enumerate(drives):
                self._run_drive(n, drive)
            if self.slaves[2:] and self.slaves[2].eeprom[0x14] == 2:
                x, z = (round(1e3 * force) for force in shared["sensors"][2:].tolist())
                struct.pack_into("<3i", self.slaves[2].memory, INPUTS, x, 7, z)
            shared["sdos"] = sum(slave.sdo_count for slave in self.slaves)

    def _holds_its_mapping_back(self, index):
        self.shared["held"] = self.shared["hold"] and index == 0x1C12
        return self.shared["held"]

    def _pass_on(self, link, frame):
        shared, first, cyclic = self.shared, self.slaves[0], frame[16] in (LRW, LWR)
        if cyclic and shared["drop"]:
            shared["drop"] -= 1
        elif cyclic and shared["corrupting"] and np.random.default_rng().random() < 0.2:
            frame[26:40] = b"\x55" * 14  # a broken frame passes no slave: its counter stays 0
            link.send(frame)
        elif not shared["silent"]:
            if cyclic and first.state in (SAFE_OP, OP):
                gap_ns = 1e9 * (time.monotonic() - first.fed)
                shared["longest_gap_ns"] = max(shared["longest_gap_ns"], gap_ns)
            pass_through(self.slaves, frame)
            self._under_way.append(frame)
            while len(self._under_way) > shared["lag"]:
                link.send(self._under_way.pop(0))
            shared["phase_ns"] = [slave.since_sync0_ns for slave in self.slaves[:2]]
            shared["frames"] += cyclic
            if cyclic and self._world:
                self._move()

    def _run_drive(self, n, drive):
        shared, slave = self.shared, self.slaves[n]
        control, target = struct.unpack_from("<Hh", slave.memory, OUTPUTS)
        drive.control(control if slave.state == OP else 0)
        if n == 1 and shared["trip"]:
            drive.status, shared["trip"] = shared["trip"], 0
        shared["target"][n] = target * NM_A_COUNT[n] * (drive.status == ENABLED)
        shared["powered"][n] = drive.status == ENABLED
        shared["mode"][n], shared["sync_ns"][n] = slave.objects[0x6060, 0][0], slave.cycle_ns
        position = round(shared["sensors"][n] / math.tau * self.counts_a_turn)
        struct.pack_into("<Hi", slave.memory, INPUTS, drive.status, position)

    def _move(self):
        shared, world = self.shared, self._world
        world.robot.command[:] = shared["target"]
        emg, (sensors,) = world.advance()
        shared["sensors"] = sensors[:4]
        at = shared["emg_count"] % EMG_ROWS
        shared["emg"][at : at + len(emg), : emg.shape[1]] = emg
        shared["emg_count"] += len(emg)
