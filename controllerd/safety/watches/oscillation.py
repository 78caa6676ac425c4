"""Turns a law down, and in the end lets go, if its command keeps an oscillation going."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from controllerd.compiled import Array, Records, kernel, records
from controllerd.hal import Rig, units
from controllerd.hal.signals import Signals
from controllerd.safety.actuators import Bounds
from controllerd.safety.state_machine import Alarm, Motors
from controllerd.safety.watches.base import Suspicion, Watch

SLOWEST_HZ = 6.7
"""Slower than this are the wearer's own movements and tremor."""
SWING_SHARE = 0.03
"""Of the largest command, from a peak to the next trough."""
RIPPLE, UNEVEN = 0.3, 0.25
"""A share of the last swing; and how much two cycles may differ, as the EMG's noise does more."""
FIRST_SWINGS, FIRST_S = 10, 0.3
AGAIN_SWINGS, AGAIN_S = 3, 0.15
DYING = 0.7
"""An oscillation that has shrunk to this since the last step is left to die."""
LEAST_GAIN = 0.1
STEADY_S = 0.5
"""What changes more slowly than this, such as the support of a load, is never turned down."""


class Oscillation(Watch):
    """Gives `loop_gain`: the share of the law's quick changes that gets through.

    It halves while an oscillation lasts, and is 1 again once the motors have been off.
    """

    def __init__(self, bounds: Sequence[Bounds], rig: Rig, signals: Signals) -> None:
        self._names = rig.actuators
        self._swings = records(
            len(bounds),
            least=[SWING_SHARE * b.high for b in bounds],
            way=1.0,
            **dict.fromkeys(("peak", "last_peak", "since_s", "half_s", "cycle_s"), 0.0),
            **dict.fromkeys(("count", "lasted_s", "size", "size_then", "steady"), 0.0),
        )
        self.gain = signals.add("loop_gain", units.RATIO)
        self.gain[0] = 1.0
        self._arguments = (rig.period_s, self._swings, signals["command"], self.gain)
        _review(0, True, *self._arguments)  # compiles them
        _turn_down(np.zeros(len(bounds)), *self._arguments)

    def review(self, missed: int, motors: Motors) -> Suspicion | None:
        if motors is Motors.OFF:
            self.gain[0] = 1.0
        n = _review(missed, motors is Motors.POWERED, *self._arguments)
        if n < 0:
            return None
        hertz = 1 / self._swings[n]["cycle_s"]
        detail = (
            f"command.{self._names[n]} kept oscillating at {hertz:.0f} Hz; lower the gains, and "
            "look for a loose cuff or a delay"
        )
        return Suspicion(Alarm("oscillation", detail), lets_go=motors is not Motors.POWERED)

    def restrain(self, wish: Array, motors: Motors) -> None:
        if motors is Motors.POWERED and self.gain[0] < 1:
            _turn_down(wish, *self._arguments)


@kernel
def _review(
    missed: int, has_law: bool, period: float, swings: Records, command: Array, gain: Array
) -> int:
    """Returns the actuator whose oscillation cannot be turned down any more, or −1."""
    lasting = -1
    for n in range(len(swings)):
        swing = swings[n]
        if gain[0] == 1:
            swing.steady += period / STEADY_S * (command[n] - swing.steady)
        if _turns(swing, command[n], (1 + missed) * period, gain[0]) and _lasts(swing, gain[0]):
            lasting = n
    if lasting < 0:
        return -1
    for swing in swings:
        swing.count = swing.lasted_s = 0.0
        swing.size_then = swing.size
    if not has_law or gain[0] < LEAST_GAIN:
        return lasting
    gain[0] /= 2
    return -1


@kernel
def _turns(swing: Any, command: float, dt: float, gain: float) -> bool:
    """Follow the command from peak to trough. Returns whether it has just turned."""
    swing.since_s += dt
    if swing.way * (command - swing.peak) > 0:
        swing.peak = command
    least = swing.least * max(gain, 0.25)
    if swing.since_s < 1 / SLOWEST_HZ:  # a ripple on a peak is not a turn
        least = max(least, RIPPLE * abs(swing.peak - swing.last_peak))
    if swing.way * (swing.peak - command) < least:
        return False
    cycle_s = swing.half_s + swing.since_s
    is_even = abs(cycle_s - swing.cycle_s) <= UNEVEN * cycle_s
    if is_even and cycle_s < 1 / SLOWEST_HZ:
        swing.count += 1
        swing.lasted_s += swing.since_s
    else:
        swing.count = swing.lasted_s = 0.0
    swing.size = abs(swing.peak - swing.last_peak) / gain  # as the law asked for it
    swing.last_peak, swing.peak = swing.peak, command
    swing.half_s, swing.cycle_s = swing.since_s, cycle_s
    swing.since_s = 0.0
    swing.way = -swing.way
    return True


@kernel
def _lasts(swing: Any, gain: float) -> bool:
    if gain == 1:
        return swing.count >= FIRST_SWINGS and swing.lasted_s >= FIRST_S
    if swing.count < AGAIN_SWINGS or swing.lasted_s < AGAIN_S:
        return False
    if swing.size < DYING * swing.size_then:
        swing.count = swing.lasted_s = 0.0
        swing.size_then = swing.size
        return False
    return True


@kernel
def _turn_down(wish: Array, period: float, swings: Records, command: Array, gain: Array) -> None:
    for n in range(len(swings)):
        swing = swings[n]
        wish[n] = swing.steady + gain[0] * (wish[n] - swing.steady)
        swing.steady += period / STEADY_S * (command[n] - swing.steady) / gain[0]
