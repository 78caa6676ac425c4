"""Every limit on a signal is one row of one table, checked on every tick."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from controllerd.compiled import Array, Records, kernel, records
from controllerd.hal.rig import Rig
from controllerd.hal.signals import Signals
from controllerd.safety.guards import Guard
from controllerd.safety.limits import JointLimits, SafetySettings
from controllerd.safety.state_machine import Alarm

STOP_INPUT = "switch.stop"
STALE_TICKS = 3
"""After a late tick, a driver's thread needs a moment to deliver what is waiting."""
JUMP_SPEEDS = 4
"""An encoder that moves this many times faster than its joint may has jumped."""


@dataclass(frozen=True)
class Check:
    alarm: str
    signal: str
    low: float = -math.inf
    high: float = math.inf
    ticks: int = 1
    """Ticks outside the bounds, less those back inside, that trip it. NaN trips at once."""
    when_idle: bool = False
    """Whether it is a fault even with the outputs off. If not, it keeps them from coming on."""
    blinds: bool = False
    """Whether the position can no longer be trusted."""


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
            ticks=STALE_TICKS,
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
        yield Check("out_of_range", f"angle.{name}", low, high, debounce)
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
    def __init__(self, checks: Sequence[Check], guards: Sequence[Guard], signals: Signals) -> None:
        self._guards, self._signals, self._row = guards, signals, signals.row
        # Only the first that fails is reported, so the gravest come first.
        self._checks = sorted(checks, key=lambda c: (not c.blinds, not c.when_idle))
        self._table = records(
            len(checks),
            slot=[signals.slots(check.signal)[0] for check in self._checks],
            low=[check.low for check in self._checks],
            high=[check.high for check in self._checks],
            ticks=[check.ticks for check in self._checks],
            count=0,
        )

    def failed(self) -> Check | None:
        """Run every check once."""
        for guard in self._guards:
            guard.update()
        index = _first_failed(self._table, self._row)
        return None if index < 0 else self._checks[index]

    def alarm(self, check: Check) -> Alarm:
        slot = self._signals.slots(check.signal)[0]
        value, unit = float(self._row[slot]), self._signals.channels[slot].unit
        if not math.isfinite(value):
            return Alarm(check.alarm, f"{check.signal} is {value}")
        bound = check.low if value < check.low else check.high
        if unit.startswith("rad"):  # as the profile states them
            value, bound, unit = math.degrees(value), math.degrees(bound), f"deg{unit[3:]}"
        unit = "" if unit == "1" else f" {unit}"
        return Alarm(check.alarm, f"{check.signal} is {value:.4g}{unit}, past {bound:.4g}{unit}")


@kernel
def _first_failed(table: Records, row: Array) -> int:
    first = -1
    for index in range(len(table)):
        check = table[index]
        value = row[int(check.slot)]
        if not math.isfinite(value):
            check.count = check.ticks
        elif check.low <= value <= check.high:
            check.count = max(0.0, check.count - 1)
        else:
            check.count = min(check.ticks, check.count + 1)
        if check.count >= check.ticks and first < 0:
            first = index
    return first
