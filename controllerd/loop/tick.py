"""The tick. It touches no clock, so it runs the same live and in simulation."""

import json
from dataclasses import dataclass

from controllerd.compiled import Array, kernel
from controllerd.config.profile import Profile
from controllerd.errors import MISHAPS
from controllerd.hal import Stream
from controllerd.hal.moment import Moment
from controllerd.hal.signals import Signals
from controllerd.hal.stream import Cursor
from controllerd.loop.blame import with_its_line
from controllerd.loop.devices import Devices
from controllerd.loop.events import Events
from controllerd.loop.fatigue import Fatigue
from controllerd.loop.joints import Joints
from controllerd.loop.muscles import Muscles
from controllerd.loop.sensors import Sensors
from controllerd.loop.supervisor import Supervisor
from controllerd.loop.targets import Targets
from controllerd.mechanics.mechanism import Mechanism, steps_of
from controllerd.safety.limiter import Limiter
from controllerd.safety.state_machine import Alarm, State
from controllerd.steps import Fused, Step

INDEX, INTERVAL, STATE, MODE = range(4)


@dataclass
class Controller:
    profile: Profile
    signals: Signals
    devices: Devices
    sensors: Sensors
    joints: Joints
    mechanism: Mechanism | None
    muscles: Muscles
    fatigue: Fatigue
    targets: Targets
    supervisor: Supervisor
    limiter: Limiter
    events: Events
    telemetry: Stream
    header: Array
    """The signals `tick`, `interval`, `state` and `mode`."""
    stamp: Array
    command: Array
    row: Array

    replay_state = (
        *("signals", "sensors", "joints", "mechanism", "muscles"),
        *("fatigue", "targets", "supervisor"),
    )

    def __post_init__(self) -> None:
        self._moment = moment = self.signals.moment
        telemetry = self.telemetry
        self._sense = Fused(
            Step(_begin, moment, telemetry.rate_hz, self.header, self.stamp),
            *self.sensors.steps,
            *self.joints.steps,
            *steps_of(self.mechanism),
            *self.muscles.steps,
            self.fatigue.step,
            self.targets.step,
        )
        self._limit = Fused(
            *self.supervisor.restraints,
            self.limiter.step,
            Step(_publish, moment, self.header, self.row, telemetry.cursor, telemetry.ring),
        )

    def tick(self, index: int, now: float) -> None:
        """`index` counts periods, skipped ones too; `now` is when this one was due."""
        supervisor, moment = self.supervisor, self._moment
        moment.index = index
        moment.now = self.events.now = now

        self.devices.read(now)
        try:
            self._sense()
        except MISHAPS as error:  # the checks must still run, for the safe state's sake
            supervisor.trip(Alarm("law_failed", with_its_line(error)))
        try:
            supervisor.review()
            supervisor.run_law()
            self._limit()
        except MISHAPS as error:
            supervisor.trip(Alarm("law_failed", with_its_line(error)))
            supervisor.run_law()  # which is now the safe state
            self._limit()
        self.devices.write(now, self.command, supervisor.outputs_on)
        self.telemetry.written = self.telemetry.cursor.seen

    def about(self, simulated: bool) -> dict[str, str]:
        """What a reader of its streams must be told."""
        return {
            **self.profile.origin,
            "simulated": json.dumps(simulated),
            "height_m": repr(self.profile.wearer.height_m),
            "mass_kg": repr(self.profile.wearer.mass_kg),
            "states": ",".join(State),
            "modes": ",".join(self.supervisor.mode_names),
        }


@kernel
def _begin(moment: Moment, rate_hz: float, header: Array, stamp: Array) -> None:
    periods = moment.index - int(header[INDEX])
    moment.missed = 0 if moment.ignores_missed else max(0, periods - 1)
    header[INDEX] = moment.index
    header[INTERVAL] = periods / rate_hz
    stamp[0] = moment.now


@kernel
def _publish(moment: Moment, header: Array, row: Array, cursor: Cursor, ring: Array) -> None:
    header[STATE] = moment.state
    header[MODE] = moment.mode
    sample = ring[cursor.seen % len(ring)]
    for n in range(len(row)):
        sample[n] = row[n]
    cursor.seen += 1
