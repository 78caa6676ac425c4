"""The rig's devices with no controller: one cycle at a time, behind the safety stage's checks."""

import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from controllerd import hal
from controllerd.commissioning.raw_encoders import RawEncoders
from controllerd.compiled import Array
from controllerd.config.profile import Profile
from controllerd.errors import Failure
from controllerd.hal import Channel, Driver
from controllerd.hal.signals import Signals
from controllerd.loop.devices import Devices
from controllerd.loop.joints import Joints
from controllerd.loop.sensors import Sensors
from controllerd.safety.checks import JUMP_SPEEDS, Check, Checks, rig_checks
from controllerd.safety.limiter import Limiter
from controllerd.steps import Fused

Clock = Callable[[float], float]
"""Waits until the given time, and returns the time that it then is."""

TOP_SPEED = math.radians(100)
STILL_SPEED = math.radians(2)
STILL_S, PATIENCE_S = 0.3, 20.0


def real_time(due: float) -> float:
    time.sleep(max(0.0, due - hal.clock()))
    return hal.clock()


def unpaced(due: float) -> float:
    return due


class SurpriseError(Failure):
    """Something that commissioning did not expect. If `blinds`, the encoders cannot be trusted."""

    def __init__(self, message: str, blinds: bool = False) -> None:
        super().__init__(message)
        self.blinds = blinds


@dataclass(frozen=True)
class Log:
    """The signals of some cycles. The first is the time."""

    signals: Signals
    cycles: list[Array]
    period_s: float

    @cached_property
    def rows(self) -> Array:
        """At an even rate, as a cycle can be late. This takes too long to do with a link raised."""
        columns = np.array(self.cycles).T
        even = np.arange(columns[0, 0], columns[0, -1] + self.period_s / 2, self.period_s)
        return np.column_stack([np.interp(even, columns[0], column) for column in columns])

    def __getitem__(self, names: str | Sequence[str]) -> Array:
        """The columns of a group, or of these signals."""
        names = [names] if isinstance(names, str) else names
        return self.rows[:, [slot for name in names for slot in self.signals.slots(name)]]


class Bench:
    """No sign or zero is trusted yet, so it checks speeds and leaves the range to each move."""

    def __init__(self, profile: Profile, drivers: Mapping[str, Driver], clock: Clock) -> None:
        self.profile = profile
        self.rig = rig = profile.rig(profile.emg.muscles)
        self.devices = Devices(drivers)
        self.signals = signals = Signals()
        self._timing = signals.add_channels([Channel(n, "s") for n in ("time", "interval")])
        self._sensors = Sensors(self.devices.streams, rig, signals)
        self._joints = Joints(profile.kalman, self.devices.streams, rig, signals)
        self._limiter = Limiter(profile.actuators, profile.joints, rig, signals)
        self.devices.route(self._limiter.channels)
        self._sense = Fused(*self._sensors.steps, *self._joints.steps)
        self._limit = Fused(self._limiter.step)
        self._moment = signals.moment
        self._moment.is_blind = True
        self.angle, self.velocity = signals["angle"], signals["velocity"]
        given = [name for names in self._sensors.channel_names.values() for name in names]
        self.sensors = [channel for channel in signals.channels if channel.name in given]
        self.encoders = [f"encoder.{joint}" for joint in rig.joints]
        self.raw_encoders = RawEncoders(self.devices.streams, self.encoders, profile.kalman)
        limits = np.radians([joint.max_speed_deg_s for joint in profile.joints.values()])
        self.top_speed = np.minimum(limits, TOP_SPEED)

        self.now = 0.0
        self.interruption: str | None = None
        """Set by a signal handler. Every later cycle raises it."""
        self.first_angle = np.zeros(len(rig.joints))
        self._clock, self._row = clock, signals.row
        self._rows: list[Array] | None = None
        self.watch([])

    def watch(self, more: Sequence[Check]) -> None:
        """Check these too, beside the profile's limits on its sensors."""
        safety, rig, signals = self.profile.safety, self.rig, self.signals
        limits = {name: limit for name, limit in safety.limits.items() if name in signals}
        safety = safety.model_copy(
            update={"limits": limits, "heating": None, "cocontraction": None}
        )
        table = [*rig_checks(safety, {}, self._sensors.channel_names, rig, signals), *more]
        for (name, joint), top in zip(self.profile.joints.items(), self.top_speed, strict=True):
            jump = JUMP_SPEEDS * math.radians(joint.max_speed_deg_s)
            table.append(Check("encoder_jump", f"encoder_speed.{name}", high=jump, blinds=True))
            table.append(Check("overspeed", f"velocity.{name}", -top, top, rig.ticks(0.003)))
        self._checks = Checks(table, [], self._sensors.streams, rig, signals)
        self._checks.forget(self._sensors.streams)
        self._check = Fused(*self._checks.steps)

    def connect(self) -> None:
        """Open the devices, and wait for a reading from each."""
        self.devices.connect()
        self.now = self._clock(0.0)
        self.cycle()
        while not self._sensors.ready:
            self.cycle()
        self.first_angle = np.array([self.signals[name][0] for name in self.encoders])

    def cycle(self, torque: Array | None = None) -> None:
        """Command this torque, or keep the outputs off, and then read the next sample."""
        is_on, period = torque is not None, self.rig.period_s
        if is_on and not self._moment.is_on:
            self.cycle()  # a pause is no stall while the outputs are off
        self._moment.is_on = is_on
        self._limiter.wish[:] = 0.0 if torque is None else torque
        self._limit()
        self.devices.write(self.now, self.signals["command"], is_on)
        if self._rows is not None:
            self._rows.append(self._row.copy())
        due = (round(self.now / period) + 1) * period
        self.devices.between_ticks(due)
        before, self.now = self.now, self._clock(due)
        self._timing[0], self._timing[1] = self.now, self.now - before
        self._moment.now = self.now
        self._moment.missed = max(0, round((self.now - due) / period))

        self.devices.read(self.now)
        has_finer_step = self.raw_encoders.update()
        self._sense()
        if has_finer_step:
            self._joints.expect_noise(self.raw_encoders.noise)
        self._check()
        failed = self._checks.failed
        if alarm := self.devices.alarm:
            raise SurpriseError(f"{alarm.name}: {alarm.detail}", blinds=True)
        if failed and (is_on or failed.when_idle):
            alarm = self._checks.alarm(failed)
            raise SurpriseError(f"{alarm.name}: {alarm.detail}", failed.blinds)
        if self.interruption:
            raise SurpriseError(self.interruption)

    def during(self, seconds: float) -> Iterator[float]:
        """The time so far, for a loop that calls `cycle`."""
        began = self.now
        while self.now - began < seconds - self.rig.period_s / 2:
            yield self.now - began

    def idle(self, seconds: float) -> None:
        for _ in self.during(seconds):
            self.cycle()

    def at_rest(self) -> Log:
        """The readings, once nothing moves while the outputs are off."""
        for _ in self.during(PATIENCE_S):
            self.start_log()
            self.idle(STILL_S)
            log = self.end_log()
            thirds = [part.mean(axis=0) for part in np.array_split(log["angle"], 3)]
            is_moving = np.ptp(thirds, axis=0) > STILL_SPEED * STILL_S
            if not is_moving.any():
                self.raw_encoders.learn_noise(log[self.encoders])
                self._joints.expect_noise(self.raw_encoders.noise)
                return log
        raise Failure(
            f"{self.encoders[is_moving.argmax()]} keeps moving with the motors off; "
            "see that nobody is in the rig, and steady the links"
        )

    def start_log(self) -> None:
        self._rows = []

    def end_log(self) -> Log:
        log = Log(self.signals, self._rows or [], self.rig.period_s)
        self._rows = None
        return log
