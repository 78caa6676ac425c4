"""Turns a law down, and in the end lets go, if its command keeps an oscillation going."""

from collections.abc import Callable, Sequence
from typing import Any

from controllerd.compiled import Array, Records, kernel, records
from controllerd.hal import Rig, units
from controllerd.hal.moment import Moment
from controllerd.hal.signals import Signals
from controllerd.safety.actuators import Bounds
from controllerd.safety.state_machine import Alarm, Motors
from controllerd.safety.watches.base import Suspicion, Watch
from controllerd.steps import Step

SLOWEST_HZ, TREMOR_HZ = 3.5, 6.7
"""Between these it may be the wearer's tremor, so it takes a violent swing to start with."""
SWING_SHARE = 0.03
"""Of the largest command, from a peak to the next trough."""
RIPPLE, UNEVEN = 0.3, 0.25
"""A share of the last swing; and how much two cycles may differ, as the EMG's noise does more."""
FIRST_SWINGS, FIRST_S = 10, 0.3
AGAIN_SWINGS, AGAIN_S = 3, 0.15
VIOLENT_SWINGS, VIOLENT, VIOLENT_SLEW = 2, 8, 0.7
"""Swings of this many `SWING_SHARE`, at this share of the slew limit, cannot wait."""
DYING = 0.7
"""An oscillation that has shrunk to this since the last step is left to die."""
LEAST_GAIN = 0.1
SMOOTH_S = 0.005
"""A stiff law chatters on its encoder's last count, which nobody feels."""
STEADY_S = 0.5
"""What changes more slowly than this, such as the support of a load, is never turned down."""


class Oscillation(Watch):
    """Gives `loop_gain`: the share of the law's quick changes that gets through.

    It halves while an oscillation lasts, and is 1 again once the motors have been off.
    """

    replay_state = ("swings",)

    def __init__(
        self, bounds: Sequence[Bounds], tell: Callable[..., None], rig: Rig, signals: Signals
    ) -> None:
        self._names = rig.actuators
        self._tell = tell
        self._can_let_go = bounds[0].unit == units.NEWTON_METRE  # a spool that is off stays taut
        self.swings = records(
            len(bounds),
            least=[SWING_SHARE * b.high for b in bounds],
            slew=[b.slew_per_s for b in bounds],
            way=1.0,
            **dict.fromkeys(("peak", "last_peak", "since_s", "half_s", "cycle_s"), 0.0),
            **dict.fromkeys(("count", "lasted_s", "size", "size_then", "violent"), 0.0),
            is_slow=False,
            is_last_chance=False,
            steady=0.0,
            smooth=0.0,
        )
        self._gain = signals.add("loop_gain", units.RATIO)
        self._gain[0] = 1.0
        self._arguments = (
            signals.moment,
            rig.period_s,
            self.swings,
            signals["command"],
            self._gain,
        )
        self.step = Step(_review, *self._arguments)

    def explain(self, found: int, motors: Motors) -> Suspicion | None:
        n = found - 1
        swing = self.swings[n]
        seen = f"command.{self._names[n]} oscillates at {1 / swing['cycle_s']:.0f} Hz"
        advice = "lower the gains, and look for a loose cuff or a delay"
        if motors is Motors.POWERED and self._gain[0] >= LEAST_GAIN:
            self._gain[0] /= 4 if swing["violent"] else 2
            problem = f"{seen}, so the law is turned down to {self._gain[0]:g}; {advice}"
            self._tell("oscillation", problem=problem)
            return None
        if swing["size"] * self._gain[0] < swing["least"]:
            return None  # what is left may be no more than the law's answer to a tremor
        if motors is Motors.POWERED and not (swing["violent"] or swing["is_last_chance"]):
            self.swings["is_last_chance"] = True  # a springy robot rings on for a while by itself
            return None
        alarm = Alarm("oscillation", f"{seen}; {advice}")
        return Suspicion(alarm, lets_go=self._can_let_go and motors is not Motors.POWERED)

    def restraints(self, wish: Array) -> list[Step]:
        return [Step(_turn_down, wish, *self._arguments)]


@kernel
def _review(moment: Moment, period: float, swings: Records, command: Array, gain: Array) -> int:
    """Returns the number, from 1, of an actuator whose oscillation has lasted."""
    if not moment.is_on:
        gain[0] = 1.0
        for swing in swings:
            swing.is_last_chance = False
    dt = (1 + moment.missed) * period
    lasting = 0
    for n in range(len(swings)):
        swing = swings[n]
        if gain[0] == 1:
            swing.steady += period / STEADY_S * (command[n] - swing.steady)
        swing.smooth += min(1.0, period / SMOOTH_S) * (command[n] - swing.smooth)
        if _turns(swing, swing.smooth, dt, gain[0]) and _lasts(swing, gain[0]):
            lasting = n + 1
    if lasting:
        for swing in swings:
            swing.count = swing.lasted_s = 0.0
            swing.size_then = swing.size
    return lasting if moment.is_on else 0


@kernel
def _turns(swing: Any, command: float, dt: float, gain: float) -> bool:
    """Follow the command from peak to trough. Returns whether it has just turned."""
    swing.since_s += dt
    if swing.way * (command - swing.peak) > 0:
        swing.peak = command
    size = abs(swing.peak - swing.last_peak)
    least = swing.least * max(gain, 0.25)
    if swing.since_s < 1 / SLOWEST_HZ:  # a ripple on a peak is not a turn
        least = max(least, RIPPLE * size)
    if swing.way * (swing.peak - command) < least:
        return False

    cycle_s = swing.half_s + swing.since_s
    is_even = abs(cycle_s - swing.cycle_s) <= UNEVEN * cycle_s
    swing.violent = size > max(VIOLENT * swing.least, VIOLENT_SLEW * swing.slew * swing.since_s)
    if gain == 1 or swing.violent:
        swing.is_slow = swing.violent and cycle_s > 1 / TREMOR_HZ
    if is_even and cycle_s < 1 / (SLOWEST_HZ if swing.is_slow else TREMOR_HZ):
        swing.count += 1
        swing.lasted_s += swing.since_s
    else:
        swing.count = swing.lasted_s = 0.0
    swing.size = size / gain  # as the law asked for it
    swing.last_peak = swing.peak
    swing.peak = command
    swing.half_s = swing.since_s
    swing.cycle_s = cycle_s
    swing.since_s = 0.0
    swing.way = -swing.way
    return True


@kernel
def _lasts(swing: Any, gain: float) -> bool:
    if swing.violent and swing.count >= VIOLENT_SWINGS:
        return True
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
def _turn_down(
    wish: Array, moment: Moment, period: float, swings: Records, command: Array, gain: Array
) -> None:
    if not (moment.is_powered and gain[0] < 1):
        return
    for n in range(len(swings)):
        swing = swings[n]
        wish[n] = swing.steady + gain[0] * (wish[n] - swing.steady)
        # It follows the limited command, so it cannot wind up, but at the pace of the wish.
        swing.steady += period / STEADY_S * (command[n] - swing.steady) / gain[0]
