"""A simulated rig and its wearer, behind sensors that are noisy and late."""

import math
from collections import deque

from pydantic import Field

from controllerd.hal import Array, Channel, Cue, Driver, Rig, Stream
from controllerd.simulation.lies import Liar, Lie
from controllerd.simulation.limb import STEP_S
from controllerd.simulation.scene import Scene
from controllerd.simulation.world import MAX_CATCH_UP_S, SENSOR_RATE_HZ, World

EARLY_S = 1e-6


class Link:
    """Delivers samples after a delay, in bursts."""

    def __init__(self, stream: Stream, delay_ms: float, burst_ms: float) -> None:
        self.stream, self._delay, self._burst = stream, delay_ms / 1000, burst_ms / 1000
        self.under_way: deque[tuple[Array, float]] = deque()
        self._next_burst = -math.inf

    def send(self, samples: Array, now: float, age: float = 0.0) -> None:
        self.under_way.append((samples, now - age))
        if now + EARLY_S >= self._next_burst:
            self._next_burst = now + self._burst
            while self.under_way and self.under_way[0][1] + self._delay <= now + EARLY_S:
                self.stream.push(*self.under_way.popleft())


class Simulator(Driver):
    """On a rig with no joints, the wearer moves freely and only the EMG is given."""

    class Settings(Scene):
        emg_delay_ms: float = Field(14.5, ge=0, le=500)
        emg_burst_ms: float = Field(1.0, ge=0, le=500)
        sensor_delay_ms: float = Field(1.0, ge=0, le=500)
        command_delay_ms: float = Field(0.0, ge=0, le=500)
        lie: Lie | None = None
        reversed: list[str] = Field([], description="Channels that are wired backwards")
        timeout_ms: float = Field(150.0, gt=0, le=1000, description="The drive's own time-out")

    stops_by_itself = True

    def __init__(self, settings: Settings, rig: Rig) -> None:
        self.world = World(settings, rig)
        plant = self.world.robot
        emg = Stream("emg", [Channel(f"emg.{m}", "V") for m in rig.muscles], settings.emg_rate_hz)
        self._emg = Link(emg, settings.emg_delay_ms, settings.emg_burst_ms)
        robot = Stream("robot", plant.sensors, SENSOR_RATE_HZ)
        self._robot = Link(robot, settings.sensor_delay_ms, 0)
        self.streams = [emg] * bool(rig.muscles) + [robot] * bool(rig.joints)
        self.outputs = [Channel(f"command.{name}", plant.command_unit) for name in rig.actuators]
        self._timeout = settings.timeout_ms / 1000
        self._time = self._last_command = -math.inf
        self._timed_out = False
        self._commands: deque[tuple[float, Array]] = deque()
        self._command_delay = settings.command_delay_ms / 1000
        lies = [Lie(channel=name, kind="reversed") for name in settings.reversed]
        lies += [settings.lie] if settings.lie else []
        self._liars = [Liar(lie, plant.sensors, self.outputs) for lie in lies]

    def open(self) -> None:
        self._emg.under_way.clear()
        self._robot.under_way.clear()
        self.world.advance()  # compiles it
        self.world.robot.torque_for((0.0, 0.0))

    def read(self, now: float) -> None:
        if now - self._time > 1 / SENSOR_RATE_HZ - EARLY_S:
            self.between_ticks(now)

    def write(self, now: float, command: Array, enabled: bool) -> None:
        self._last_command = now
        self._timed_out = self._timed_out and enabled  # like a real drive, off until re-enabled
        if not enabled or self._timed_out:
            self.close()
            return
        if not (self._command_delay or self._liars):
            self.world.robot.command[:] = command
            return
        self._commands.append((now + self._command_delay, command.copy()))
        self._spoil(self._commands[-1][1], is_command=True)
        while self._commands and self._commands[0][0] <= now + EARLY_S:
            self.world.robot.command[:] = self._commands.popleft()[1]

    def between_ticks(self, next_tick: float) -> None:
        period = 1 / SENSOR_RATE_HZ
        if next_tick - self._time > MAX_CATCH_UP_S:
            self._time = next_tick - period
        steps = int((next_tick - self._time + EARLY_S) / period)
        for _ in range(steps):
            self._time += period
            if self._time - self._last_command > self._timeout:
                self._timed_out = True
                self.world.robot.command[:] = 0.0
            emg, robot = self.world.advance()
            self._spoil(robot[0], is_command=False)
            age = self.world.steps * STEP_S - self.world.samples / self._emg.stream.rate_hz
            self._emg.send(emg, self._time, age)
            self._robot.send(robot, self._time)
        if abs(self._time - next_tick) < EARLY_S:
            self._time = next_tick  # or rounding would add up over hours

    def show(self, cue: Cue, targets: Array) -> None:
        self.world.show(cue, targets)

    def close(self) -> None:
        self._commands.clear()
        self.world.robot.command[:] = 0.0

    def _spoil(self, row: Array, is_command: bool) -> None:
        for liar in self._liars:
            if liar.is_command == is_command:
                liar.spoil(row, self.world.steps * STEP_S)
