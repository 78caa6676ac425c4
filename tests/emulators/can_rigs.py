"""The simulated wearer and robot behind CAN stand-ins, on a clock of their own.

Their EMG goes through BrainFlow's playback board as it is made, so that loop is closed too.
"""

import contextlib
import fcntl
import itertools
import math
import os
import struct
import termios
import time

import numpy as np

from controllerd.config.profile import Profile
from controllerd.config.profile_file import read_toml
from controllerd.settings import validated
from controllerd.simulation.limb import ANGLE, SPEED
from controllerd.simulation.scene import Scene
from controllerd.simulation.tasks import Move
from controllerd.simulation.world import World
from emulators import Emulator, Pace
from emulators.can_link import CanStand
from emulators.canopen_drive import Node
from emulators.cubemars import Motor
from emulators.network import NetFT

ROWS_OF_A_CYTON = 24


class LivePlayback:
    """A playback file that is a pipe.

    BrainFlow first reads its file to the end, and then opens it again to play it. So the name leads
    to a pipe with one line, then to one with no end, and once that is in use to a short one again.
    """

    def __init__(self, path, muscles):
        self._path, self._live, self._unread, self._count = path, None, None, 0
        inputs = [{"source": n, "channel": f"emg.{name}"} for n, name in enumerate(muscles, 1)]
        self.section = {"driver": "brainflow", "board": "playback-file", "file": str(path)}
        self.section |= {"master_board": "cyton-wifi", "inputs": inputs}
        self._renew()

    def play(self, volts):
        """Its time stamp is 0, so that BrainFlow does not pace it again."""
        cells = [str(self._count % 256), *(f"{1e6 * v:.3f}" for v in volts)]
        line = ("\t".join(cells + ["0"] * (ROWS_OF_A_CYTON - len(cells))) + "\n").encode()
        self._count += 1
        if self._unread is None:
            with contextlib.suppress(OSError):  # until BrainFlow opens it
                short = os.open(self._path, os.O_WRONLY | os.O_NONBLOCK)
                os.write(short, line)
                self.close()
                self._renew()
                self._live, self._unread = os.open(self._path, os.O_RDWR | os.O_NONBLOCK), 0
                os.close(short)
        elif (
            struct.unpack("i", fcntl.ioctl(self._live, termios.FIONREAD, b"0000"))[0] < self._unread
        ):
            self._renew()
            self._unread = None
        if self._live is not None:
            with contextlib.suppress(BlockingIOError):
                written = os.write(self._live, line)
                if self._unread is not None:
                    self._unread += written

    def close(self):
        if self._live is not None:
            os.close(self._live)

    def _renew(self):
        os.mkfifo(draft := self._path.with_suffix(".new"))
        draft.replace(self._path)


class WornRig(Emulator):
    """`profile` is a shipped one with these stand-ins as its devices, and a twin as its plant."""

    def __init__(self, name, folder, **scene):
        self.profile = read_toml("profile", name, 1, {"simulation.devices.sim.plant": "twin"})
        sim = self.profile["simulation"]["devices"]["sim"]
        scene = {key: sim[key] for key in sim if key != "driver"} | {"emg_rate_hz": 1000} | scene
        profile = validated(Profile, self.profile)
        self.world = World(validated(Scene, scene), profile.rig(profile.emg.muscles))
        self.world.advance()  # compiles it
        self.emg = LivePlayback(folder / "emg.tsv", profile.emg.muscles)
        self.profile["devices"] = {"emg": self.emg.section}
        self.angles_deg, self.top_speed_deg_s = (math.inf, -math.inf), 0.0

    def __exit__(self, *_):
        super().__exit__()
        self.bus.link.close()

    def go_home(self, seconds):
        with self.lock:
            move = Move(self.world.robot.home, seconds, load_kg=self.world.scene.load_kg)
            self.world.wearer.begin(itertools.repeat(move))

    def restart_task(self):
        """The same movements each time, with the outcomes counted from now."""
        with self.lock:
            self.world.wearer.begin(self.world.robot.task(np.random.default_rng(0)))
            self.world.totals[:] = 0

    def _run(self):
        # Hardware is never descheduled, and answers a frame at once.
        with contextlib.suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(70))
        self._pace = Pace(1000)
        with contextlib.closing(self.emg):  # or BrainFlow would wait for its next line for ever
            while self._running:
                with self.lock:
                    self.step()
                due = self._pace.began + (self._pace.count + 1) / 1000
                self.bus.link.wait(max(0.0, due - time.monotonic()))

    def step(self):
        robot = self.world.robot
        for _ in self._pace.due():
            robot.command[0] = self.torque_nm()
            emg, (sensors,) = self.world.advance()
            self.sense(*sensors.tolist())
            self.emg.play(emg[0].tolist())
            angle, speed = (math.degrees(robot.state[row, 0]) for row in (ANGLE, SPEED))
            self.angles_deg = min(self.angles_deg[0], angle), max(self.angles_deg[1], angle)
            self.top_speed_deg_s = max(self.top_speed_deg_s, abs(speed))
        self.bus.step()


class TorqueSensor(NetFT):
    torque_nm = 0.0

    def _record(self, n, *_):
        tz = round(self.torque_nm * self.section["counts_per_torque"])
        return struct.pack(">3I6i", n, n, 0, 0, 0, 0, 0, 0, tz)


class CubeMarsKnee(WornRig):
    """An AK10-9 turns the knee, and a Net F/T is its torque sensor."""

    def __init__(self, folder, **scene):
        super().__init__("knee", folder, **scene)
        self.motor, self.sensor = Motor(1, 50, 65), TorqueSensor()
        motor = {"id": 1, "model": "AK10-9", "output": {"channel": "command.knee", "unit": "N.m"}}
        motor["inputs"] = [{"source": "position", "channel": "encoder.knee", "unit": "rad"}]
        section = {"driver": "cubemars", "acknowledge_no_timeout": True, "motors": [motor]}
        self.bus = CanStand(section, [self.motor])
        self.sensor.appear()  # which picks its port
        self.sensor.section["inputs"] = [{"source": "tz", "channel": "torque.knee", "unit": "N.m"}]
        self.profile["devices"] |= {"bus": self.bus.section, "sensor": self.sensor.section}

    def vanish(self):
        self.sensor.vanish()

    def torque_nm(self):
        return self.motor.torque_nm

    def sense(self, angle, torque):
        self.motor.position, self.sensor.torque_nm = angle, torque
        self.sensor.step()


class CanOpenElbow(WornRig):
    """One drive, wired backwards, with the cuff's force on its analog inputs."""

    COUNTS_A_TURN, NM_A_COUNT, N_A_COUNT = 4096 * 50, 0.015, 0.01

    def __init__(self, folder, **scene):
        super().__init__("exoskeleton-elbow", folder, **scene)
        self.node = Node(1, self.NM_A_COUNT)
        encoder = {"channel": "encoder.elbow", "unit": "deg", "scale": 360 / self.COUNTS_A_TURN}
        inputs = [encoder | {"source": "position"}]
        for subindex, name in (1, "force.x"), (2, "force.z"):
            source = {"index": 0x3160, "subindex": subindex, "type": "i16"}
            inputs.append({"source": source, "channel": name, "unit": "N", "scale": self.N_A_COUNT})
        output = {"channel": "command.elbow", "unit": "N.m", "scale": self.NM_A_COUNT}
        drive = {"node": 1, "cia402": "torque", "output": output, "inputs": inputs}
        self.bus = CanStand({"driver": "canopen", "drives": [drive]}, [self.node])
        self.profile["devices"]["bus"] = self.bus.section

    def torque_nm(self):
        return -self.node.torque_nm

    def sense(self, angle, force_x, force_z=0.0):
        self.node.sensed = {
            (0x6064, 0): round(angle / math.tau * self.COUNTS_A_TURN),
            (0x3160, 1): round(force_x / self.N_A_COUNT),
            (0x3160, 2): round(force_z / self.N_A_COUNT),
        }
