"""Plugins as a lab's own package would register them."""

import sys
import threading
import time
from pathlib import Path

import numpy as np
from pydantic import Field

from controllerd import hal
from controllerd.laws.base import Law
from controllerd.myoprocessors.base import Myoprocessor


class BenchTop(hal.Driver):
    """A rig that stands still and reports whatever a test puts in `readings`."""

    class Settings(hal.Settings):
        angle_unit: str = "rad"
        has_timeout: bool = True

    def __init__(self, settings, rig):
        self.readings = {f"encoder.{joint}": 0.8 for joint in rig.joints}
        units = [settings.angle_unit] * len(rig.joints) + ["N", "N", "1"]
        self.readings |= {"force.x": 0.0, "force.z": 0.0, "switch.stop": 0.0}
        self.streams = [
            hal.Stream("robot", list(map(hal.Channel, self.readings, units)), 1000),
            hal.Stream("emg", [hal.Channel(f"emg.{muscle}", "V") for muscle in rig.muscles], 2000),
        ]
        self.outputs = [hal.Channel(f"command.{name}", "N.m") for name in rig.actuators]
        self.stops_by_itself = settings.has_timeout
        self.noise = np.random.default_rng(0)
        self.spoil = lambda emg: emg
        self.silent, self.plugged_in, self.opened = set(), True, 0
        self.command, self.enabled = None, False

    def open(self):
        if not self.plugged_in:
            raise hal.DeviceError("no answer; plug it in")
        self.opened += 1

    def read(self, now):
        if not self.plugged_in:
            raise hal.DeviceError("unplugged")
        robot, emg = self.streams
        if "robot" not in self.silent:
            robot.push(np.array([list(self.readings.values())]), now)
        if "emg" not in self.silent:
            emg.push(self.spoil(self.noise.normal(0, 5e-5, (2, len(emg.channels)))), now)

    def write(self, now, command, enabled):
        self.command, self.enabled = command.copy(), enabled


class Latching(BenchTop):
    """A drive that keeps its last command, as a file shows. Once it is on, it misbehaves."""

    class Settings(BenchTop.Settings):
        witness: str
        does: str = "nothing"

    def __init__(self, settings, rig):
        super().__init__(settings, rig)
        self.witness, self.does, self.ticks_on = Path(settings.witness), settings.does, 0

    def write(self, now, command, enabled):
        if enabled != self.enabled:
            self.witness.write_text("on" if enabled else "off")
        self.ticks_on += enabled
        super().write(now, command, enabled)

    def between_ticks(self, next_tick):
        if self.ticks_on != 100:
            return
        if self.does == "nan phase":
            self.phase_error_s = np.nan
        elif self.does == "exit":
            sys.exit()
        elif self.does == "interrupt":
            raise KeyboardInterrupt
        elif self.does == "lose a thread":
            threading.Thread(target=lambda: 1 / 0).start()
        elif self.does == "hang":
            while self.enabled:
                time.sleep(0.01)


class Noise(hal.Driver):
    """Resting EMG, for rigs whose other devices are under test."""

    def __init__(self, settings, rig):
        self.streams = [
            hal.Stream("emg", [hal.Channel(f"emg.{m}", "V") for m in rig.muscles], 2000)
        ]
        self.noise = np.random.default_rng(0).normal(0, 1e-5, (2, len(rig.muscles)))

    def read(self, now):
        self.streams[0].push(self.noise, now)


class Unruly(Law):
    class Settings(hal.Settings):
        does: str = "push"
        torque_nm: float = 1e9
        notes: Path = Field(Path("notes.txt"), strict=False)

    needs = {"angle": "rad"}

    def __init__(self, settings, rig, inputs):
        self.settings, self.angle = settings, inputs["angle"]

    def step(self):
        if self.settings.does == "raise":
            raise RuntimeError("a bug")
        if self.settings.does == "tamper":
            self.angle[:] = 0
        results = {"nan": [0, np.nan], "inf": [np.inf, 0], "none": None, "shape": [1, 2, 3]}
        return results.get(self.settings.does, np.full(2, self.settings.torque_nm))


class Listening(Law):
    """It needs EMG and no power, and asks for a torque all the same."""

    needs, powered = {"intent": "N.m"}, False

    def __init__(self, settings, rig, inputs):
        pass

    def step(self):
        return np.full(2, 5.0)


class Remembering(Law):
    """State and settings in all the places where a lab might keep them."""

    class Settings(hal.Settings):
        rate_nm_s: float = 1.0
        offset_nm: float = 0.0
        window: int = 3

    needs = {"angle": "rad"}

    def __init__(self, settings, rig, inputs):
        self.settings, self.offset, self.steps, self.history = settings, None, 0, []
        self.mixed = np.array([settings.rate_nm_s * rig.period_s, 0.0])
        self.ring, self.place = [0.0] * settings.window, 0

    def step(self):
        if self.offset is None:
            self.offset = self.settings.offset_nm
        self.steps += 1
        self.mixed[1] += self.mixed[0]
        self.history = [*self.history[-4:], self.mixed[1]]
        self.ring[self.place], self.place = self.mixed[1], (self.place + 1) % len(self.ring)
        return np.full(2, self.history[0] + self.offset)


class Lever(Myoprocessor):
    """τ = k m sin(q), with the first muscle and the first angle."""

    class Settings(hal.Settings):
        gain_nm: float

    uses_angles = "always"

    def __init__(self, settings, shape, rate_hz):
        self.gain = settings.gain_nm

    @classmethod
    def fit(cls, problem):
        examples = problem.examples
        x = examples[0].envelopes[:, 0] * np.sin(examples[0].angles[:, 0])
        return cls.Settings(gain_nm=float(x @ examples[0].torques[:, 0] / (x @ x)))

    def run(self, envelopes, angles, torques):
        torques[:] = self.gain * envelopes[:, :1] * np.sin(angles[:, :1])
