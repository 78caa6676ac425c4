"""Keeps a heated wire under its limit when its temperature sensor sticks, at any reading."""

import numpy as np

from controllerd.compiled import Array, Indices, Records, kernel, records
from controllerd.hal import Rig
from controllerd.hal.signals import Signals
from controllerd.safety.limits import HeatingSettings
from controllerd.safety.state_machine import Alarm, Motors
from controllerd.safety.watches.base import Suspicion, Watch

FASTEST, SLOWEST = 5.5, 2.5
"""The fastest warming, in `min_rise_c_s`, and the slowest cooling, in `cooling_s`."""
CHANGE_C, LEAP_C = 1.0, 4.0
"""A reading that moves by the first is alive. One that leaps by the second may have just died."""
SMOOTH_S, LAG_S = 0.02, 0.15
"""The second is how far a reading may trail its wire."""
ANSWER_S = 2.0


class WireTemperature(Watch):
    """From the last time that a reading changed, it works out the hottest that the wire can be.

    If that reaches the limit, the wire's heat is cut. A live sensor then falls and the heat comes
    back, so a wire that is merely holding its temperature is no fault. A stuck one does not.
    """

    def __init__(
        self, settings: HeatingSettings, limits: Array, rig: Rig, signals: Signals
    ) -> None:
        self._names = rig.actuators
        self._wires = records(
            len(limits),
            limit=limits,
            rise=FASTEST * settings.min_rise_c_s,
            cooling_s=SLOWEST * settings.cooling_s,
            ambient=settings.ambient_c,
            reading=np.nan,
            last_change=np.nan,
            duty=0.0,
            hottest=0.0,
            cut_s=0.0,
        )
        self._cut_s = self._wires["cut_s"]
        self._any_cut = False
        slots = np.array([signals.slots(f"temperature.{name}")[0] for name in rig.actuators])
        self._arguments = (rig.period_s, self._wires, signals.row, slots, signals["command"])

    def review(self, missed: int, motors: Motors) -> Suspicion | None:
        longest, cut_s = _review(missed, *self._arguments)
        self._any_cut = cut_s > 0
        if cut_s < ANSWER_S:
            return None
        reading = self._wires["reading"][longest]
        detail = (
            f"temperature.{self._names[longest]} stays at {reading:.0f} degC, heated or not; "
            "check the sensor"
        )
        return Suspicion(Alarm("temperature_stuck", detail))

    def restrain(self, wish: Array, motors: Motors) -> None:
        if self._any_cut:
            wish[self._cut_s > 0] = 0.0


@kernel
def _review(
    missed: int, period: float, wires: Records, row: Array, slots: Indices, duty: Array
) -> tuple[int, float]:
    """The wire whose heat has been cut for longest, and for how long."""
    dt, longest = (1 + missed) * period, 0
    for n in range(len(wires)):
        wire = wires[n]
        if not np.isfinite(wire.reading):
            wire.reading = row[slots[n]]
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
    return longest, wires[longest].cut_s
