"""A simulated exoskeleton and its wearer, behind sensors that are noisy and late."""

import math
from collections import deque
from typing import Literal

from pydantic import Field

from controllerd import hal
from controllerd.hal import Array, BadInput, Channel, Driver, Rig, Stream
from controllerd.simulation.world import EMG_RATE_HZ, SENSOR_RATE_HZ, World

MAX_CATCH_UP_S = 0.2
EARLY_S = 1e-6


class Link:
    """Delivers samples after a delay, in bursts."""

    def __init__(self, stream: Stream, delay_ms: float, burst_ms: float) -> None:
        self.stream, self._delay, self._burst = stream, delay_ms / 1000, burst_ms / 1000
        self._under_way: deque[tuple[Array, float]] = deque()
        self._next_burst = -math.inf

    def send(self, samples: Array, now: float) -> None:
        self._under_way.append((samples, now))
        if now + EARLY_S >= self._next_burst:
            self._next_burst = now + self._burst
            while self._under_way and self._under_way[0][1] + self._delay <= now + EARLY_S:
                self.stream.push(*self._under_way.popleft())


class Simulator(Driver):
    """On a rig with no joints, the wearer moves freely and only the EMG is given."""

    class Settings(hal.Settings):
        seed: int = Field(0, ge=0, description="Picks the person")
        take: int = Field(0, ge=0, description="Picks their noise and targets")
        load_kg: float = Field(1.5, ge=0, le=10)
        mains_hz: Literal[50, 60] = 50
        emg_delay_ms: float = Field(14.5, ge=0, le=500)
        emg_burst_ms: float = Field(1.0, ge=0, le=500)
        sensor_delay_ms: float = Field(1.0, ge=0, le=500)
        timeout_ms: float = Field(150.0, gt=0, le=1000, description="The drive's own time-out")

    stops_by_itself = True

    def __init__(self, settings: Settings, rig: Rig) -> None:
        if len(rig.joints) not in (0, 2):
            raise BadInput("the simulated robot has two joints: the shoulder, then the elbow")
        self.world = World(
            rig.height_m,
            rig.mass_kg,
            rig.muscles,
            bool(rig.joints),
            settings.load_kg,
            settings.mains_hz,
            settings.seed,
            settings.take,
        )
        emg = [Channel(f"emg.{muscle}", "V") for muscle in rig.muscles]
        robot = [Channel(f"encoder.{joint}", "rad") for joint in rig.joints or ("1", "2")]
        robot += [Channel("force.x", "N"), Channel("force.z", "N")]
        self._emg = Link(
            Stream("emg", emg, EMG_RATE_HZ), settings.emg_delay_ms, settings.emg_burst_ms
        )
        self._robot = Link(Stream("robot", robot, SENSOR_RATE_HZ), settings.sensor_delay_ms, 0)
        self.streams = [self._emg.stream] * bool(emg) + [self._robot.stream] * bool(rig.joints)
        self.outputs = [Channel(f"command.{name}", "N.m") for name in rig.actuators]
        self._timeout = settings.timeout_ms / 1000
        self._time = self._last_command = -math.inf
        self._timed_out = False

    def open(self) -> None:
        self.world.advance()  # compiles it

    def read(self, now: float) -> None:
        if now - self._time > 1 / SENSOR_RATE_HZ - EARLY_S:
            self.between_ticks(now)

    def write(self, now: float, command: Array, enabled: bool) -> None:
        self._last_command = now
        self._timed_out = self._timed_out and enabled  # like a real drive, off until re-enabled
        self.world.robot.command[:] = command if enabled and not self._timed_out else 0.0

    def between_ticks(self, next_tick: float) -> None:
        period = 1 / SENSOR_RATE_HZ
        if next_tick - self._time > MAX_CATCH_UP_S:
            self._time = next_tick - period  # the world stands still through a long stall
        steps = int((next_tick - self._time + EARLY_S) / period)
        for _ in range(steps):
            self._time += period
            if self._time - self._last_command > self._timeout:
                self._timed_out = True
                self.world.robot.command[:] = 0.0
            emg, robot = self.world.advance()
            self._emg.send(emg, self._time)
            self._robot.send(robot, self._time)
        if abs(self._time - next_tick) < EARLY_S:
            self._time = next_tick  # or rounding would add up over hours

    def close(self) -> None:
        self.world.robot.command[:] = 0.0
