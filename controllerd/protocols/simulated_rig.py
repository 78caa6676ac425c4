"""A controller and its simulated stand-in, run as fast as they will go."""

import json
import math
from collections.abc import Callable, Coroutine, Mapping
from typing import Any

import numpy as np

from controllerd.config.profile import IDLE, Profile
from controllerd.daemon import homing
from controllerd.daemon.commands import Commands
from controllerd.daemon.host import Host, Result
from controllerd.errors import BadInput
from controllerd.hal import Driver, Stream
from controllerd.hal.trace import Trace
from controllerd.loop.assembly import assemble, make_drivers, rig_of
from controllerd.myoprocessors.model import Model
from controllerd.simulation.world import NOISES, World

START_UP_S = 0.6
PRACTICE_S, SCORED_S = 72.0, 28.8
"""Ten and four rounds of pick and place: the published protocol also discards the first ten."""


def with_simulator(profile: Profile, **settings: Any) -> Profile:
    """The profile with new settings, such as a seed, for the devices that stand in for its own."""
    devices = {
        name: section.model_copy(update=settings) if section.driver == "sim" else section
        for name, section in profile.stand_in.devices.items()
    }
    simulation = profile.stand_in.model_copy(update={"devices": devices})
    return profile.model_copy(update={"simulation": simulation})


def world_of(drivers: Mapping[str, Driver]) -> World:
    for driver in drivers.values():
        if isinstance(world := getattr(driver, "world", None), World):
            return world
    raise BadInput('no simulated wearer is among [simulation.devices]; add driver = "sim"')


def cycle_s(profile: Profile, model: Model | None) -> float:
    """One round of the simulated wearer's own task."""
    return world_of(make_drivers(profile, rig_of(profile, model), simulated=True)).robot.cycle_s


class SimulatedRig:
    """It takes the daemon's own commands, but time passes only in `run`."""

    def __init__(self, profile: Profile, model: Model | None, homed: bool = True) -> None:
        """Unless `homed`, incremental encoders wait for the `home` command."""
        self.rig = rig_of(profile, model)
        drivers = make_drivers(profile, self.rig, simulated=True)
        self.world = world_of(drivers)
        self.controller = assemble(profile, drivers, model, simulated=True)
        self.controller.devices.connect()
        self._host = UnpacedHost(self)
        self.commands: Commands = Commands(
            self.controller, True, lambda: self.commands.condition(), self._host
        )
        self.ticks = 0
        self.faults: list[str] = []
        """Every fault and loss of assistance so far."""
        self.run(START_UP_S)
        if homed and self.controller.devices.unhomed:
            self._home()

    def run(self, seconds: float) -> None:
        for _ in range(self.rig.ticks(seconds)):
            self.step()

    def step(self) -> None:
        controller, period = self.controller, self.rig.period_s
        controller.tick(self.ticks, self.ticks * period)
        self.ticks += 1
        controller.devices.between_ticks(self.ticks * period)
        self.commands.end_lapsed_leases()
        self.commands.recordings.collect()
        while controller.events.waiting:
            if "cause" in (details := controller.events.waiting.popleft().details):
                self.faults.append(f"{details['cause']}: {details['detail']}")

    def watch(self, seconds: float) -> tuple[Trace, Trace]:
        """Run, and return the control stream and the EMG's."""
        streams: list[Stream] = [self.controller.telemetry, self.controller.muscles.stream]
        blocks: list[list[np.ndarray]] = [[], []]
        for second in np.arange(0, seconds - 1e-9):
            starts = [stream.written for stream in streams]
            self.run(min(1.0, seconds - second))
            for kept, stream, start in zip(blocks, streams, starts, strict=True):
                kept.append(stream.rows(start, stream.written))
        control, emg = (
            Trace(stream.channels, stream.rate_hz, rows[:, -1], rows[:, :-1])
            for stream, rows in zip(streams, map(np.vstack, blocks), strict=True)
        )
        return control, emg

    def send(self, command: str, **arguments: Any) -> dict[str, Any]:
        request = json.loads(json.dumps({"command": command, **arguments}))
        self._host.run_spawned()
        return _to_its_end(self.commands.handle(request))

    def select(self, name: str) -> None:
        """As `mode`, once the EMG has settled."""
        supervisor = self.controller.supervisor
        while (
            name != IDLE and supervisor.find(name).uses_emg and not self.controller.muscles.settled
        ):
            self.run(0.1)
        self.send("mode", name=name)

    def whole_cycles(self, seconds: float) -> float:
        cycle = self.world.robot.cycle_s
        return max(1, round(seconds / cycle)) * cycle

    def _home(self) -> None:
        """As an operator would have before the wearer got in: each then reads its true angle."""
        plant, controller = self.world.robot, self.controller
        truth = np.empty(plant.width)
        plant.sense(np.zeros(NOISES), truth)
        for channel, angle in zip(plant.sensors, truth, strict=True):
            if channel.name in controller.devices.unhomed:
                error_rad = controller.signals[channel.name].item() - angle
                self.commands.changes.home(channel.name, error_rad)
        self.run(homing.SETTLE_S)


class UnpacedHost(Host):
    """Nothing really waits, so commands need no event loop."""

    def __init__(self, rig: SimulatedRig) -> None:
        self._rig = rig
        self._spawned: list[Coroutine[Any, Any, None]] = []

    def now(self) -> float:
        return self._rig.controller.events.now

    async def sleep(self, seconds: float) -> None:
        self._rig.run(seconds)

    async def offload(self, work: Callable[..., Result], *arguments: Any) -> Result:
        return work(*arguments)

    def spawn(self, work: Coroutine[Any, Any, None]) -> None:
        self._spawned.append(work)

    def run_spawned(self) -> None:
        """Between commands: inside one, the work would wait for ever for its turn."""
        while self._spawned:
            _to_its_end(self._spawned.pop(0))


def _to_its_end(work: Coroutine[Any, Any, Result]) -> Result:
    try:
        work.send(None)
    except StopIteration as done:
        return done.value
    raise RuntimeError("a command waited for an event loop")


def simulate(
    profile: Profile,
    model: Model | None,
    mode: str,
    seconds: float | None = None,
    practice_s: float | None = None,
) -> dict[str, Any]:
    """The rig's own task in one mode, scored on the simulator's truth after some practice."""
    simulated = SimulatedRig(profile, model)
    seconds = seconds or simulated.whole_cycles(SCORED_S)
    practice_s = simulated.whole_cycles(PRACTICE_S) if practice_s is None else practice_s
    simulated.select(mode)
    simulated.run(practice_s)
    simulated.world.totals[:] = 0
    law = simulated.controller.supervisor.modes.get(mode)
    if law and "reference" in law.kind.writes:  # the rig does the tracking, not the wearer
        blocks = (simulated.watch(min(10, seconds - s))[0] for s in np.arange(0, seconds, 10))
        error = np.concatenate([((b["angle"] - b["reference"]) ** 2).mean(axis=1) for b in blocks])
        tracking = {"tracking_rmse_deg": math.degrees(error.mean() ** 0.5), "tracking_r2": None}
    else:
        simulated.run(seconds)
        tracking = {}
    run = {"simulated": True, "mode": mode, "practice_s": practice_s, "duration_s": seconds}
    return run | simulated.world.outcomes() | tracking | {"faults": simulated.faults}
