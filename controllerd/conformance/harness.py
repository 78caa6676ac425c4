"""A real controller around one driver, ticked loosely in real time."""

import asyncio
import math
from collections.abc import Awaitable, Callable
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from controllerd.compiled import Array
from controllerd.config.profile import DeviceSection, Profile
from controllerd.conformance.stand import Stand
from controllerd.daemon.commands import Commands
from controllerd.daemon.realtime import freeze_heap
from controllerd.hal import Channel, Driver, Rig, Stream, clock
from controllerd.laws.constant import Constant
from controllerd.loop.assembly import assemble
from controllerd.loop.devices import make_driver
from controllerd.settings import validated

PATIENCE_S = 20.0
MAX_AGE_MS = 500
"""Generous: a busy test machine must not look like a broken driver."""
WIDE = 1e9
ACTUATORS: dict[str, dict[str, Any]] = {
    "N.m": dict.fromkeys(
        ("max_torque_nm", "max_slew_nm_s", "continuous_torque_nm", "thermal_time_s"), WIDE
    ),
    "rad/s": {"kind": "speed", "max_speed_deg_s": WIDE, "max_acceleration_deg_s2": WIDE},
    "1": {"kind": "duty", "max_duty": 1}
    | dict.fromkeys(("max_slew_per_s", "continuous_duty", "thermal_time_s"), WIDE),
}


class RestOfRig(Driver):
    """The EMG or the motor that a rig must have, where the device under test has none."""

    stops_by_itself = True

    def __init__(self, emg: bool, motor: bool) -> None:
        self.streams = [Stream("emg", [Channel("emg.spare", "V")], 2000)] * emg
        self.outputs = [Channel("command.spare", "N.m")] * motor
        self._noise = np.random.default_rng(0)
        self._sent = -math.inf

    def read(self, now: float) -> None:
        """At its stated rate, however the ticks fall, or the rate check would object."""
        for stream in self.streams:
            due = math.floor(now * stream.rate_hz)
            count = int(min(due - self._sent, stream.rate_hz))
            stream.push(self._noise.normal(0, 1e-5, (count, 1)), due / stream.rate_hz)
            self._sent = due


class NeedsEmg(Constant):
    needs: ClassVar = {"envelope": "1"}


class Harness:
    def __init__(
        self,
        stand: Stand,
        section: dict[str, Any] | None = None,
        commands: dict[str, float] | None = None,
    ) -> None:
        """With the stand's own section and commands, unless others are given."""
        section, commands = section or stand.section, commands or stand.commands
        muscles = [name.removeprefix("emg.") for name in stand.readings if name.startswith("emg.")]
        device = validated(DeviceSection, section | {"acknowledge_no_timeout": True})
        self.driver = make_driver(device, Rig(1000, tuple(muscles)), "the device")
        rest = RestOfRig(emg=not muscles, motor=not self.driver.outputs)
        outputs = [*self.driver.outputs, *rest.outputs]
        command = [commands.get(channel.name, 0.0) for channel in outputs]
        profile = {
            "name": "conformance",
            "emg": {"muscles": muscles or ["spare"], "max_age_ms": MAX_AGE_MS},
            "actuators": {
                c.name.removeprefix("command."): ACTUATORS[c.unit] | {"joint": False}
                for c in outputs
            },
            "safety": {
                "safe_state": {"action": "off"},
                "fallback_mode": "constant",
                "fade_ms": 50,
                "max_sensor_age_ms": MAX_AGE_MS,
                "max_stall_ms": 1000,
            },
            "modes": {
                "constant": {"command": command},
                "assist": {"law": "constant", "command": command},
            },
        }
        self.controller = assemble(
            validated(Profile, profile), {"it": self.driver, "rest": rest}, None
        )
        self.supervisor = self.controller.supervisor
        self.commands = Commands(self.controller, False, dict)
        self.supervisor.modes["assist"] = replace(self.supervisor.modes["assist"], kind=NeedsEmg)
        self._ticks = 0
        freeze_heap()  # as the daemon does, or a pause would be blamed on the driver

    def start(self) -> None:
        """Connect, and enter a mode that depends on every input and drives every output."""
        self.controller.devices.connect()
        self.enable()

    def enable(self) -> None:
        mode, muscles = self.supervisor.modes["assist"], self.controller.muscles
        self.until(lambda: self.supervisor.obstacle(mode) is None and muscles.good)
        self.supervisor.enable(mode, *self.supervisor.prepare(mode))

    def until(self, condition: Callable[[], object]) -> None:
        async def wait() -> None:
            deadline = clock() + PATIENCE_S
            while not condition():
                assert clock() < deadline, (
                    f"gave up in {self.supervisor.state}: {self.supervisor.cause}"
                )
                await asyncio.sleep(0.002)

        self.during(wait())

    def run(self, ticks: int) -> None:
        goal = self._ticks + ticks
        self.until(lambda: self._ticks >= goal)

    def during(self, job: Awaitable[object]) -> None:
        """Tick for as long as the job takes."""

        async def main() -> None:
            task = asyncio.ensure_future(job)
            while not task.done():
                self._ticks += 1
                self.controller.tick(self._ticks, clock())
                self.controller.devices.between_ticks(clock())
                await asyncio.sleep(0.0005)
            task.result()

        asyncio.run(main())

    def samples(self) -> dict[str, Array]:
        """All that the rings hold, by channel."""
        held = [(stream, stream.rows(0, stream.written)) for stream in self.driver.streams]
        return {c.name: rows[:, n] for stream, rows in held for n, c in enumerate(stream.channels)}

    @property
    def counts(self) -> list[int]:
        return [stream.written for stream in self.driver.streams]
