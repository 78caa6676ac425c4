"""The exoskeleton's two drives and force sensor, in a process at the far end of a veth pair."""

import contextlib
import ctypes
import itertools
import math
import os
import select
import socket
import struct
import subprocess
import sys
import time
import tomllib

import numpy as np

from controllerd.conformance import Stand
from emulators import ROOT
from emulators.drive import ENABLED, Drive
from emulators.ethercat_slave import INPUTS, LRW, OP, OUTPUTS, Slave, pass_through

CLONE_NEWNET = 0x40000000
PROFILE = tomllib.loads((ROOT / "profiles" / "exoskeleton.toml").read_text())
NM_A_COUNT = (0.025, 0.015)
EMG_ROWS = 8000
FIELDS = [
    "ready",
    "silent",
    "corrupting",
    "drop",
    "trip",
    "frames",
    "sdos",
    "phase_ns",
    "emg_count",
]
SHARED = np.dtype(
    [(name, "i8") for name in FIELDS]
    + [("powered", "?", 2)]
    + [("target", "f8", 2), ("mode", "i8", 2), ("sync_ns", "i8", 2), ("emg", "f8", (EMG_ROWS, 8))]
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


class Bus(Stand):
    """With `wearer`, the simulated person and robot are behind the slaves, a step a frame.

    They hold a load still: on a busy machine, frames come unevenly and a moving arm would jolt.
    """

    readings = {"encoder.shoulder": 0.5, "encoder.elbow": 1.0, "force.x": 3.0, "force.z": -4.0}
    commands = {"command.shoulder": 10.0, "command.elbow": -6.0}

    def __init__(self, wearer=False):
        self.section = PROFILE["devices"]["bus"] | {"watchdog_ms": 500, "max_lost_frames": 100}
        # In memory: writing to a mapped file can wait for the disk.
        self._memory = os.fdopen(os.memfd_create("bus"), "r+b")
        self.shared, self._process = np.memmap(self._memory, SHARED, "w+", shape=1)[0], None
        path = f"/proc/{os.getpid()}/fd/{self._memory.fileno()}"
        self._command = [sys.executable, "-m", "emulators.ethercat", path, *["wearer"] * wearer]

    def __enter__(self):
        self.plug_in()
        return self

    def __exit__(self, *_):
        self.unplug()
        self._memory.close()

    def plug_in(self):
        self.shared["silent"] = self.shared["corrupting"] = 0
        if self._process is None:
            self.shared["ready"] = 0
            self._process = subprocess.Popen(self._command, cwd=ROOT / "tests")
            while not self.shared["ready"]:
                assert self._process.poll() is None
                time.sleep(0.01)

    def unplug(self):
        if self._process:
            self._process.kill()
            self._process.wait()
        self._process, self.shared["target"] = None, 0

    def fall_silent(self):
        self.shared["silent"] = 1

    def corrupt(self):
        self.shared["corrupting"] = 1

    def applied(self):
        return dict(zip(self.commands, self.shared["target"].tolist(), strict=True))

    def powered(self, output):
        return bool(self.shared["powered"][list(self.commands).index(output)])


def serve(shared, world):
    slaves = [Slave(1, [16, 16], [16, 32], mailbox=True, last=False) for _ in range(2)]
    slaves.append(Slave(2, [], [32, 32, 32], mailbox=False, last=True))
    drives, sensors = [Drive(), Drive()], list(Bus.readings.values())
    link = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(0x88A4))
    link.bind(("ecat1", 0))
    parent, shared["ready"] = os.getppid(), 1
    while os.getppid() == parent:
        if select.select([link], [], [], 0.005)[0]:
            frame = bytearray(link.recv(2000))
            cyclic = frame[16] == LRW
            if cyclic and shared["drop"]:
                shared["drop"] -= 1
            elif cyclic and shared["corrupting"] and np.random.default_rng().random() < 0.2:
                frame[26:40] = b"\x55" * 14  # a broken frame passes no slave: its counter stays 0
                link.send(frame)
            elif not shared["silent"]:
                shared["phase_ns"] = slaves[0].system_time % 1_000_000
                pass_through(slaves, frame)
                link.send(frame)
                shared["frames"] += cyclic
                if cyclic and world:
                    sensors = move(world, shared)
        for n, (slave, drive) in enumerate(zip(slaves, drives, strict=False)):
            slave.watch(time.monotonic())
            control, target = struct.unpack_from("<Hh", slave.memory, OUTPUTS)
            drive.control(control if slave.state == OP else 0)
            if n == 1 and shared["trip"]:
                drive.status, shared["trip"] = shared["trip"], 0
            shared["target"][n] = target * NM_A_COUNT[n] * (drive.status == ENABLED)
            shared["powered"][n] = drive.status == ENABLED
            shared["mode"][n] = slave.objects[0x6060, 0][0]
            shared["sync_ns"][n] = struct.unpack_from("<I", slave.memory, 0x9A0)[0]
            struct.pack_into(
                "<Hi", slave.memory, INPUTS, drive.status, round(sensors[n] / math.tau * 2**16)
            )
        struct.pack_into(
            "<3i", slaves[2].memory, INPUTS, round(1e3 * sensors[2]), 7, round(1e3 * sensors[3])
        )
        shared["sdos"] = sum(slave.sdo_count for slave in slaves)


def move(world, shared):
    world.robot.command[:] = shared["target"]
    emg, (sensors,) = world.advance()
    at = shared["emg_count"] % EMG_ROWS
    shared["emg"][at : at + 2] = emg
    shared["emg_count"] += 2
    return sensors


def main(path, wearer=None):
    world = None
    if wearer:
        from controllerd.config.profile_file import load_profile
        from controllerd.simulation.scene import Scene
        from controllerd.simulation.tasks import Move
        from controllerd.simulation.world import World

        world = World(Scene(), load_profile("exoskeleton").rig(PROFILE["emg"]["muscles"]))
        world.wearer.begin(itertools.repeat(Move((0.8, 0.9), 1.3, 1.0, load_kg=1.5)))
        world.advance()
    # Hardware is never descheduled. On the daemon's core, this at least stalls only when that does.
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    with contextlib.suppress(OSError):
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(70))
    serve(np.memmap(path, SHARED, "r+")[0], world)


if __name__ == "__main__":
    main(*sys.argv[1:])
