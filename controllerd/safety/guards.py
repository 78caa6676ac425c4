"""Signals that exist only to be checked."""

from typing import Protocol

import numpy as np

from controllerd.compiled import Array, Indices, kernel
from controllerd.hal import Rig, units
from controllerd.hal.signals import Signals
from controllerd.safety.limits import CocontractionSettings, HeatingSettings, SafetySettings


class Guard(Protocol):
    def update(self, missed: int) -> None: ...


def make_guards(safety: SafetySettings, rig: Rig, signals: Signals) -> list[Guard]:
    guards: list[Guard] = [Heating(safety.heating, rig, signals)] if safety.heating else []
    if safety.cocontraction:
        guards.append(Cocontraction(safety.cocontraction, signals))
    return guards


class Heating:
    """`shortfall` is the warming that the duty must have caused and the sensor did not show.

    It finds a sensor that has come off or stuck, with which over-temperature would go unseen.
    """

    def __init__(self, settings: HeatingSettings, rig: Rig, signals: Signals) -> None:
        sensors = [f"temperature.{name}" for name in rig.actuators]
        needs = dict.fromkeys(sensors, units.CELSIUS) | {"command": units.RATIO}
        signals.require(needs, "[safety.heating]")
        self._arguments = (
            (settings.min_rise_c_s, settings.cooling_s, settings.ambient_c, rig.period_s),
            signals.row,
            np.array([signals.slots(name)[0] for name in sensors]),
            signals["command"],
            np.zeros(len(sensors)),
            signals.add("shortfall", units.CELSIUS, rig.actuators),
        )

    def update(self, missed: int) -> None:
        _fall_short(missed, *self._arguments)


class Cocontraction:
    """`cocontraction` is the least of the muscles' envelopes, while the EMG is good."""

    def __init__(self, settings: CocontractionSettings, signals: Signals) -> None:
        needs = {f"envelope.{muscle}": units.RATIO for muscle in settings.muscles}
        self._envelopes = list(signals.require(needs, "[safety.cocontraction]").values())
        self._good, self._level = signals["emg_ok"], signals.add("cocontraction", units.RATIO)

    def update(self, missed: int) -> None:
        self._level[0] = min([e[0] for e in self._envelopes]) if self._good[0] else 0.0


@kernel
def _fall_short(
    missed: int,
    model: tuple[float, float, float, float],
    row: Array,
    slots: Indices,
    duty: Array,
    expected: Array,
    shortfall: Array,
) -> None:
    rise, cooling_s, ambient, period = model
    dt = (1 + missed) * period
    for n in range(len(slots)):
        expected[n] += dt * (rise * duty[n] - (expected[n] - ambient) / cooling_s)
        if not expected[n] > row[slots[n]]:
            expected[n] = row[slots[n]]
        shortfall[n] = expected[n] - row[slots[n]]
