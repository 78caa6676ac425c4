"""Signals that exist only to be checked."""

from typing import Protocol

import numpy as np

from controllerd.compiled import Array, Indices, kernel
from controllerd.hal import Rig, units
from controllerd.hal.moment import Moment
from controllerd.hal.signals import Signals
from controllerd.safety.limits import CocontractionSettings, HeatingSettings, SafetySettings
from controllerd.steps import Step


class Guard(Protocol):
    step: Step


def make_guards(safety: SafetySettings, rig: Rig, signals: Signals) -> list[Guard]:
    guards: list[Guard] = [Heating(safety.heating, rig, signals)] if safety.heating else []
    if safety.cocontraction:
        guards.append(Cocontraction(safety.cocontraction, signals))
    return guards


class Heating:
    """`shortfall` is the warming that the duty must have caused and the sensor did not show.

    It finds a sensor that has come off or stuck, with which over-temperature would go unseen.
    """

    replay_state = ("expected",)

    def __init__(self, settings: HeatingSettings, rig: Rig, signals: Signals) -> None:
        sensors = [f"temperature.{name}" for name in rig.actuators]
        needs = dict.fromkeys(sensors, units.CELSIUS) | {"command": units.RATIO}
        signals.require(needs, "[safety.heating]")
        self.expected = np.zeros(len(sensors))
        self.step = Step(
            _fall_short,
            signals.moment,
            (settings.min_rise_c_s, settings.cooling_s, settings.ambient_c, rig.period_s),
            signals.row,
            np.array([signals.slots(name)[0] for name in sensors]),
            signals["command"],
            self.expected,
            signals.add("shortfall", units.CELSIUS, rig.actuators),
        )


class Cocontraction:
    """`cocontraction` is the least of the muscles' envelopes, while the EMG is good."""

    replay_state = ()

    def __init__(self, settings: CocontractionSettings, signals: Signals) -> None:
        needs = {f"envelope.{muscle}": units.RATIO for muscle in settings.muscles}
        signals.require(needs, "[safety.cocontraction]")
        slots = np.array([signals.slots(name)[0] for name in needs])
        level = signals.add("cocontraction", units.RATIO)
        self.step = Step(_least, signals.row, slots, signals["emg_ok"], level)


@kernel
def _least(row: Array, slots: Indices, emg_ok: Array, level: Array) -> None:
    least = row[slots[0]]
    for slot in slots:
        least = min(least, row[slot])
    level[0] = least if emg_ok[0] else 0.0


@kernel
def _fall_short(
    moment: Moment,
    model: tuple[float, float, float, float],
    row: Array,
    slots: Indices,
    duty: Array,
    expected: Array,
    shortfall: Array,
) -> None:
    rise, cooling_s, ambient, period = model
    dt = (1 + moment.missed) * period
    for n in range(len(slots)):
        expected[n] += dt * (rise * duty[n] - (expected[n] - ambient) / cooling_s)
        if not expected[n] > row[slots[n]]:
            expected[n] = row[slots[n]]
        shortfall[n] = expected[n] - row[slots[n]]
