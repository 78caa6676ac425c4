"""Keeps a heated wire under its limit when its temperature sensor sticks or drifts down."""

from typing import Any

import numpy as np

from controllerd.compiled import Array, Indices, Records, kernel, records
from controllerd.hal import Rig
from controllerd.hal.moment import Moment
from controllerd.hal.signals import Signals
from controllerd.safety.limits import HeatingSettings
from controllerd.safety.state_machine import Alarm, Motors
from controllerd.safety.watches.base import Suspicion, Watch
from controllerd.steps import Step

FASTEST, SLOWEST = 5.5, 2.5
"""The fastest warming, in `min_rise_c_s`, and the slowest cooling, in `cooling_s`."""
CHANGE_C, LEAP_C = 1.0, 4.0
"""A reading that moves by the first is alive. One that leaps by the second may have just died."""
SMOOTH_S, LAG_S = 0.02, 0.15
"""The second is how far a reading may trail its wire."""
ANSWER_S = 2.0

HOT_C, SPARE_C = 20.0, 2.0
"""Below the limit: where a wire has mostly done changing phase, and where a drift is a fault."""
USUAL = 1.5
"""The usual cooling, in `cooling_s`."""
MEAN_S, STEADY_C = 0.5, 0.5
"""A reading is steady when it is within the second of its mean over the first."""


class WireTemperature(Watch):
    """From the last time that a reading changed, it works out the hottest that the wire can be.

    If that reaches the limit, the wire's heat is cut. A live sensor then falls and the heat comes
    back, so a wire that is merely holding its temperature is no fault. A stuck one does not.

    A sensor that drifts down stays alive, but the same reading takes ever more duty. So near the
    limit, each wire's `gain` (°C above ambient for a duty of 1) is learnt, and the heat that the
    reading does not account for is added up in `hidden`.
    """

    replay_state = ("wires",)

    def __init__(
        self, settings: HeatingSettings, limits: Array, rig: Rig, signals: Signals
    ) -> None:
        self._names = rig.actuators
        self.wires = records(
            len(limits),
            limit=limits,
            rise=FASTEST * settings.min_rise_c_s,
            cooling_s=SLOWEST * settings.cooling_s,
            ambient=settings.ambient_c,
            reading=np.nan,
            mean_reading=np.nan,
            last_change=np.nan,
            duty=0.0,
            hottest=0.0,
            cut_s=0.0,
            usual_cooling_s=USUAL * settings.cooling_s,
            **dict.fromkeys(("steady_s", "mean_duty", "gain", "hidden", "has_drifted"), 0.0),
        )
        slots = np.array([signals.slots(f"temperature.{name}")[0] for name in rig.actuators])
        sensed = (signals.row, slots, signals["command"])
        self.step = Step(_review, signals.moment, rig.period_s, self.wires, *sensed)

    def explain(self, found: int, motors: Motors) -> Suspicion | None:
        n = found - 1
        if self.wires["has_drifted"][n]:
            return self._drift_of(n)
        reading = self.wires["reading"][n]
        detail = (
            f"temperature.{self._names[n]} stays at {reading:.0f} degC, heated or not; "
            "check the sensor"
        )
        return Suspicion(Alarm("temperature_stuck", detail))

    def restraints(self, wish: Array) -> list[Step]:
        return [Step(_cut, self.wires, wish)]

    def _drift_of(self, n: int) -> Suspicion:
        wire = self.wires[n]
        detail = (
            f"temperature.{self._names[n]} reads {wire['reading']:.0f} degC, but its wire takes "
            f"the heat for {wire['reading'] + wire['hidden']:.0f}; check the sensor, and look for "
            "a draught"
        )
        return Suspicion(Alarm("temperature_drift", detail))


@kernel
def _review(
    moment: Moment, period: float, wires: Records, row: Array, slots: Indices, duty: Array
) -> int:
    """Returns the number, from 1, of a wire whose sensor has drifted, or else is stuck."""
    dt, longest, drifted = (1 + moment.missed) * period, 0, -1
    for n in range(len(wires)):
        wire = wires[n]
        if not np.isfinite(wire.reading):
            wire.reading = row[slots[n]]
        before = wire.reading
        wire.reading += min(1.0, dt / SMOOTH_S) * (row[slots[n]] - wire.reading)
        wire.duty += min(1.0, dt / LAG_S) * (duty[n] - wire.duty)
        cooling = (wire.hottest - wire.ambient) / wire.cooling_s
        wire.hottest += dt * (wire.rise * duty[n] - cooling)
        if abs(row[slots[n]] - wire.reading) > LEAP_C:
            wire.reading = wire.last_change = row[slots[n]]
            wire.hottest = max(wire.hottest, wire.reading)
        elif not abs(wire.reading - wire.last_change) <= CHANGE_C:
            wire.last_change = wire.reading
            wire.hottest = wire.reading + CHANGE_C + LAG_S * wire.rise * wire.duty
            wire.cut_s = 0.0
        if wire.cut_s > 0 or wire.hottest >= wire.limit:
            wire.cut_s += dt
        if wire.cut_s > wires[longest].cut_s:
            longest = n
        wire.has_drifted = _hides_too_much(wire, wire.reading - before, dt)
        if wire.has_drifted:
            drifted = n
    if drifted >= 0:
        return drifted + 1
    return longest + 1 if wires[longest].cut_s >= ANSWER_S else 0


@kernel
def _cut(wires: Records, wish: Array) -> None:
    for n in range(len(wires)):
        if wires[n].cut_s > 0:
            wish[n] = 0.0


@kernel
def _hides_too_much(wire: Any, change: float, dt: float) -> bool:
    """Follow the balance gain · duty = T − ambient + τ dT/dt, where T = reading + hidden."""
    share = min(1.0, dt / MEAN_S)
    if not np.isfinite(wire.mean_reading):
        wire.mean_reading = wire.reading
    wire.mean_reading += share * (wire.reading - wire.mean_reading)
    wire.mean_duty += share * (wire.duty - wire.mean_duty)
    if not wire.reading > wire.limit - HOT_C:
        wire.steady_s = 0.0
        return False

    tau, lead = wire.usual_cooling_s, wire.reading - wire.mean_reading
    is_held = abs(lead) < STEADY_C and wire.duty > wire.mean_duty / 2
    wire.steady_s = wire.steady_s + dt if is_held else 0.0
    if wire.cut_s >= ANSWER_S:  # what a stuck sensor taught would condemn the mended one
        wire.gain = wire.hidden = 0.0
    elif wire.steady_s > 2 * LAG_S:
        # A drift and a change of phase both make the gain seem lower, so the highest is the truest.
        gain = (wire.mean_reading - wire.ambient + tau * lead / MEAN_S) / wire.mean_duty
        wire.gain = max(wire.gain, gain)
    if wire.gain > 0:
        surplus = wire.gain * wire.duty - (wire.reading + wire.hidden - wire.ambient)
        wire.hidden = max(0.0, wire.hidden + dt * surplus / tau - change)
    return wire.hidden > SPARE_C and wire.reading + wire.hidden >= wire.limit - SPARE_C
