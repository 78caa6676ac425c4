"""Every limit on a signal is one row of one table, checked on every tick and every sample."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from controllerd.compiled import Array, Indices, Records, kernel, records
from controllerd.hal.moment import Moment
from controllerd.hal.rig import Rig
from controllerd.hal.signals import Signals
from controllerd.hal.stream import Cursor, Stream
from controllerd.safety.guards import Guard
from controllerd.safety.limits import JointLimits, SafetySettings
from controllerd.safety.state_machine import Alarm
from controllerd.steps import Step

STOP_INPUT = "switch.stop"
STALE_TICKS, STALE_S = 3, 0.0015
"""After a late tick, a driver's thread needs a moment to deliver what is waiting."""
FAR_MARGINS = 3
"""An encoder this many `margin_deg` outside its range is past any end stop, so it is wrong."""
JUMP_SPEEDS = 4
"""An encoder that moves this many times faster than its joint may has jumped."""


@dataclass(frozen=True)
class Check:
    alarm: str
    signal: str
    low: float = -math.inf
    high: float = math.inf
    ticks: int = 1
    """Periods outside the bounds, less those back inside, that trip it. NaN trips at once."""
    counts_missed: bool = True
    """Whether the periods of missed ticks count too."""
    when_idle: bool = False
    """Whether it is a fault even with the outputs off. If not, it keeps them from coming on."""
    blinds: bool = False
    """Whether the position can no longer be trusted."""
    advice: str = ""


def rig_checks(
    safety: SafetySettings,
    joints: Mapping[str, JointLimits],
    sensors: Mapping[str, Sequence[str]],
    rig: Rig,
    signals: Signals,
) -> Iterator[Check]:
    """`sensors` maps each stream other than EMG to the names of its channels."""
    debounce = rig.ticks(safety.debounce_ms / 1000)
    for stream, channels in sensors.items():
        encoders = [name for name in channels if name.startswith("encoder.")]
        for name in channels:
            yield Check("sensor_non_finite", name, when_idle=True, blinds=name in encoders)
        yield Check(
            "sensor_stale",
            f"age.{stream}",
            high=safety.max_sensor_age_ms / 1000,
            ticks=max(STALE_TICKS, rig.ticks(STALE_S)),
            counts_missed=False,
            when_idle=True,
            blinds=bool(encoders),
        )
    if STOP_INPUT in signals:
        yield Check("stop_input", STOP_INPUT, -0.5, 0.5, when_idle=True)
    yield Check("loop_stalled", "interval", high=safety.max_stall_ms / 1000)
    for name, joint in joints.items():
        speed = math.radians(joint.max_speed_deg_s)
        low, high = math.radians(joint.min_angle_deg), math.radians(joint.max_angle_deg)
        yield Check("encoder_jump", f"encoder_speed.{name}", high=JUMP_SPEEDS * speed, blinds=True)
        advice = f"; if it is not there, check the sign and zero of encoder.{name}"
        yield Check("out_of_range", f"angle.{name}", low, high, debounce, advice=advice)
        far = FAR_MARGINS * math.radians(joint.margin_deg)
        yield Check(
            "out_of_range", f"angle.{name}", low - far, high + far, blinds=True, advice=advice
        )
        yield Check("overspeed", f"velocity.{name}", -speed, speed, debounce)
    for name in rig.actuators:
        yield Check("overheated", f"heat.{name}", high=1.0)
    for name, limit in safety.limits.items():
        signals.require({name: limit.unit}, f"safety.limits.{name}")
        low, high = limit.span
        for slot in signals.slots(name):
            yield Check(limit.cause, signals.names[slot], low, high, debounce)
    if safety.heating:
        for name in rig.actuators:
            yield Check("no_heating", f"shortfall.{name}", high=safety.heating.max_shortfall_c)
    if both := safety.cocontraction:
        ticks = rig.ticks(both.after_ms / 1000)
        yield Check("cocontraction", "cocontraction", high=both.max_mvc, ticks=ticks)


class Checks:
    """A sensor's own channel is checked sample by sample, and any other signal once a tick."""

    replay_state = ("guards", "table", "checked")

    def __init__(
        self,
        checks: Sequence[Check],
        guards: Sequence[Guard],
        streams: Sequence[Stream],
        rig: Rig,
        signals: Signals,
    ) -> None:
        self.guards = guards
        self._signals = signals
        self._streams = streams
        self.checked = np.zeros(len(streams), np.int64)
        """How many samples of each stream."""
        # Only the first that fails is reported, so the gravest come first.
        self._checks = sorted(checks, key=lambda c: (not c.blinds, not c.when_idle))
        sampled = {
            channel.name: (number, column, rig.rate_hz / stream.rate_hz)
            for number, stream in enumerate(streams)
            for column, channel in enumerate(stream.channels)
        }
        sources = [sampled.get(check.signal, (-1, 0, 1.0)) for check in self._checks]
        self.table = records(
            len(checks),
            slot=[signals.slots(check.signal)[0] for check in self._checks],
            stream=[number for number, _, _ in sources],
            column=[column for _, column, _ in sources],
            periods_a_sample=[periods for _, _, periods in sources],
            low=[check.low for check in self._checks],
            high=[check.high for check in self._checks],
            ticks=[check.ticks for check in self._checks],
            counts_missed=[check.counts_missed for check in self._checks],
            count=0,
            tripped=False,
            culprit=0.0,
        )
        self._gravest = np.full(1, -1)
        self.verdict = Step(_judge, signals.moment, self.table, signals.row, self._gravest)
        """It has a finding whenever a check has `failed`."""
        self.steps = [
            *(guard.step for guard in guards),
            *(
                Step(_check_samples, self.table, number, stream.cursor, stream.ring, self.checked)
                for number, stream in enumerate(streams)
            ),
            self.verdict,
        ]

    @property
    def failed(self) -> Check | None:
        """The gravest that failed on the last tick."""
        index = self._gravest.item()
        return None if index < 0 else self._checks[index]

    def forget(self, reconnected: Sequence[Stream]) -> None:
        """What these streams have given so far counts for nothing."""
        for number, stream in enumerate(self._streams):
            if stream in reconnected:
                self.checked[number] = stream.seen
                self.table["count"][self.table["stream"] == number] = 0

    def alarm(self, check: Check) -> Alarm:
        value = float(self.table["culprit"][self._checks.index(check)])
        unit = self._signals.channels[self._signals.slots(check.signal)[0]].unit
        if not math.isfinite(value):
            return Alarm(check.alarm, f"{check.signal} is {value}")
        bound = check.low if value < check.low else check.high
        if unit.startswith("rad"):  # as the profile states them
            value = math.degrees(value)
            bound = math.degrees(bound)
            unit = unit.replace("rad", "deg")
        unit = "" if unit == "1" else f" {unit}"
        detail = f"{check.signal} is {value:.4g}{unit}, past {bound:.4g}{unit}"
        return Alarm(check.alarm, detail + check.advice)


@kernel
def _check_samples(
    table: Records, stream: int, cursor: Cursor, ring: Array, checked: Indices
) -> None:
    start, stop = checked[stream], cursor.seen
    checked[stream] = stop
    for check in table:
        if check.stream == stream:
            for n in range(max(start, stop - len(ring)), stop):
                _count(check, ring[n % len(ring), int(check.column)], check.periods_a_sample)


@kernel
def _judge(moment: Moment, table: Records, row: Array, gravest: Indices) -> int:
    first = -1
    for index in range(len(table)):
        check = table[index]
        if check.stream < 0:
            # A gap counts only if the signal was already outside when it began.
            gap = moment.missed if check.counts_missed and check.count > 0 else 0
            _count(check, row[int(check.slot)], 1.0 + gap)
        if first < 0 and (check.tripped or check.count >= check.ticks):
            first = index
        check.tripped = False
    gravest[0] = first
    return first + 1


@kernel
def _count(check: Any, value: float, periods: float) -> None:
    if not math.isfinite(value):
        check.count = check.ticks
    elif check.low <= value <= check.high:
        check.count = max(0.0, check.count - periods)
    else:
        check.count = min(check.ticks, check.count + periods)
    if check.count >= check.ticks:
        check.tripped = True  # even if a later sample of the same burst is good
        check.culprit = value
