"""The tick. It touches no clock, so it runs the same live and in simulation."""

import json
from dataclasses import dataclass

from controllerd.compiled import Array
from controllerd.config.profile import Profile
from controllerd.errors import MISHAPS
from controllerd.hal import Stream
from controllerd.hal.signals import Signals
from controllerd.loop.blame import with_its_line
from controllerd.loop.devices import Devices
from controllerd.loop.events import Events
from controllerd.loop.fatigue import Fatigue
from controllerd.loop.joints import Joints
from controllerd.loop.muscles import Muscles
from controllerd.loop.sensors import Sensors
from controllerd.loop.supervisor import Supervisor
from controllerd.loop.targets import Targets
from controllerd.mechanics.mechanism import Mechanism
from controllerd.safety.limiter import Limiter
from controllerd.safety.state_machine import Alarm, State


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
    counts_missed: bool = True
    """Whether missed ticks count toward durations. Only an early recording's replay says no."""

    def tick(self, index: int, now: float) -> None:
        """`index` counts periods, skipped ones too; `now` is when this one was due."""
        supervisor, header = self.supervisor, self.header
        periods = index - int(header[0])
        missed = max(0, periods - 1) if self.counts_missed else 0
        header[0] = index
        header[1] = periods / self.telemetry.rate_hz
        self.stamp[0] = self.events.now = now

        self.devices.read(now)
        try:
            self.sensors.update(now, missed, supervisor.outputs_on)
            self.joints.update(now)
            if self.mechanism:
                self.mechanism.update()
            self.muscles.update(now)
            self.fatigue.update()
            self.targets.update(now)
        except MISHAPS as error:  # the checks must still run, for the safe state's sake
            supervisor.trip(Alarm("law_failed", with_its_line(error)))
        try:
            supervisor.review(missed)
            self._command(missed)
        except MISHAPS as error:
            supervisor.trip(Alarm("law_failed", with_its_line(error)))
            self._command(missed)
        self.devices.write(now, self.command, supervisor.outputs_on)

        header[2], header[3] = supervisor.codes
        self.telemetry.push_stamped(self.row)

    def _command(self, missed: int) -> None:
        wish = self.supervisor.wish()
        self.limiter.apply(wish, self.supervisor.outputs_on, missed, self.supervisor.is_blind)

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
