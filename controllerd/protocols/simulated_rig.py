"""A controller and its simulated stand-in, run as fast as they will go."""

from collections.abc import Mapping
from typing import Any

from controllerd.errors import BadInput
from controllerd.hal import Driver
from controllerd.myoprocessors.model import Model
from controllerd.runtime.assembly import assemble, make_drivers, rig_of
from controllerd.runtime.profile import IDLE, Profile
from controllerd.simulation.tasks import CYCLE_S
from controllerd.simulation.world import World

START_UP_S = 0.6
PRACTICE_S = 10 * CYCLE_S
"""The published protocol also discards the first ten cycles."""
SCORED_S = 4 * CYCLE_S


def with_simulator(profile: Profile, **settings: Any) -> Profile:
    """The profile with new settings, such as a seed, for the devices that stand in for its own."""
    if profile.simulation is None:
        raise BadInput(f"{profile.name} has no simulated stand-in; add a [simulation] section")
    devices = {
        name: section.model_copy(update=settings) if section.driver == "sim" else section
        for name, section in profile.simulation.devices.items()
    }
    simulation = profile.simulation.model_copy(update={"devices": devices})
    return profile.model_copy(update={"simulation": simulation})


def world_of(drivers: Mapping[str, Driver]) -> World:
    for driver in drivers.values():
        if isinstance(world := getattr(driver, "world", None), World):
            return world
    raise BadInput('no simulated wearer is among [simulation.devices]; add driver = "sim"')


class SimulatedRig:
    def __init__(self, profile: Profile, model: Model | None) -> None:
        self.rig = rig_of(profile, model)
        drivers = make_drivers(profile, self.rig, simulated=True)
        self.world = world_of(drivers)
        self.controller = assemble(profile, drivers, model)
        self.controller.devices.connect()
        self.ticks = 0
        self.run(START_UP_S)

    def run(self, seconds: float) -> None:
        controller, period = self.controller, self.rig.period_s
        for _ in range(self.rig.ticks(seconds)):
            controller.tick(self.ticks, self.ticks * period)
            self.ticks += 1
            controller.devices.between_ticks(self.ticks * period)

    def select(self, name: str) -> None:
        supervisor = self.controller.supervisor
        if name == IDLE:
            supervisor.disable()
        else:
            mode = supervisor.find(name)
            supervisor.enable(mode, *supervisor.prepare(mode))

    @property
    def faults(self) -> list[str]:
        """Every fault and loss of assistance so far."""
        return [
            f"{marker.details['cause']}: {marker.details['detail']}"
            for marker in self.controller.events.waiting
            if "cause" in marker.details
        ]


def simulate(
    profile: Profile, model: Model | None, mode: str, seconds: float, practice_s: float
) -> dict[str, Any]:
    """Pick and place in one mode, scored on the simulator's truth after some practice."""
    simulated = SimulatedRig(profile, model)
    simulated.select(mode)
    simulated.run(practice_s)
    simulated.world.totals[:] = 0
    simulated.run(seconds)
    return {"simulated": True, "mode": mode, "practice_s": practice_s, "duration_s": seconds} | (
        simulated.world.outcomes() | {"faults": simulated.faults}
    )
