"""One muscle-tendon unit through one sample: activation, then force."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from controllerd.compiled import Array, Records, kernel, records
from controllerd.dsp.filters import lag, lag_weights
from controllerd.myoprocessors.hill.curves import ACTIVE, PASSIVE, TENDON, VELOCITY, look_up
from controllerd.myoprocessors.hill.parameters import MAX_DELAY_S, Dynamics, Unit
from controllerd.myoprocessors.nlmap import curve

RISE_AND_FALL, SCALED, TWO_POLES = range(3)
KINDS = {"first-order": RISE_AND_FALL, "opensim": SCALED}
MAX_STEP_S = 0.0025
SPEED_LAG_S = 0.01
"""A rigid tendon's fibre speed comes from the measured angle, smoothed by this much."""
DAMPING = 0.1
"""Of an elastic unit's fibre, which gives a silent muscle's equilibrium a single answer."""
MAX_ITERATIONS, TOLERANCE = 20, 1e-6
MIN_COSINE = 0.1


def unit_table(
    units: Sequence[Unit], dynamics: Dynamics, rate_hz: float, max_step_s: float = MAX_STEP_S
) -> Records:
    """Parameters and state. Slow data is cut into shorter steps, so the rate does not matter."""
    steps = max(1, math.ceil(1 / rate_hz / max_step_s - 1e-9))
    speed_decay, speed_ramp = lag_weights(1 / rate_hz / steps, SPEED_LAG_S)
    state = (
        "count",
        "drive",
        "inner",
        "excitation",
        "length",
        "smooth_length",
        "fibre_1",
        "fibre_2",
    )
    derived = ("decay_1", "ramp_1", "decay_2", "ramp_2", "along", "full")
    return records(
        len(units),
        force=[unit.force_n for unit in units],
        fibre=[unit.fibre_m for unit in units],
        slack=[unit.slack_m for unit in units],
        sin_pennation=np.sin(np.radians([unit.pennation_deg for unit in units])),
        max_speed=[unit.max_speed_fibres_s for unit in units],
        elastic=[unit.elastic for unit in units],
        shape=[unit.shape_factor for unit in units],
        floor=[unit.min_activation for unit in units],
        lag_1=[unit.time_constants_s[0] for unit in units],
        lag_2=[unit.time_constants_s[1] for unit in units],
        delay=[unit.delay_s for unit in units],
        dynamics=KINDS.get(dynamics, TWO_POLES),
        steps=steps,
        dt=1 / rate_hz / steps,
        speed_decay=speed_decay,
        speed_ramp=speed_ramp,
        **dict.fromkeys(state + derived, 0.0),
    )


def delay_lines(table: Records) -> Array:
    return np.zeros((len(table), math.ceil(MAX_DELAY_S / (table["dt"] * table["steps"])[0]) + 3))


@kernel
def contract(
    table: Records, tables: Array, lines: Array, n: int, drive: float, length: float
) -> float:
    """The force in unit `n`'s tendon. On its first sample it is in equilibrium."""
    unit = table[n]
    first = unit.count == 0
    if first:
        unit.decay_1, unit.ramp_1 = lag_weights(unit.dt, unit.lag_1)
        unit.decay_2, unit.ramp_2 = lag_weights(unit.dt, unit.lag_2)
        unit.full = curve(unit.shape, 1.0)
        for slot in range(lines.shape[1]):
            lines[n, slot] = drive
        unit.drive = unit.inner = unit.excitation = drive
        unit.length = unit.smooth_length = length
        unit.along = length - unit.slack
    if unit.delay > 0:
        back, size, count = unit.delay / (unit.dt * unit.steps), lines.shape[1], int(unit.count)
        lines[n, count % size] = drive
        later = lines[n, (count - int(back)) % size]
        earlier = lines[n, (count - int(back) - 1) % size]
        drive = later + (back - int(back)) * (earlier - later)
    unit.count += 1

    force = 0.0
    for left in range(int(unit.steps), 0, -1):
        _excite(unit, unit.drive + (drive - unit.drive) / left)
        now = unit.length + (length - unit.length) / left
        unit.smooth_length = lag(
            unit.smooth_length, unit.length, now, unit.speed_decay, unit.speed_ramp
        )
        unit.length = now
        if unit.elastic or left == 1:
            activation = max(unit.floor, curve(unit.shape, unit.excitation) / unit.full)
            if unit.elastic:
                force = _equilibrium(unit, tables, n, activation, first)
            else:
                force = _rigid(unit, tables, n, activation)
    return unit.force * force


@kernel
def _excite(unit: Any, drive: float) -> None:
    if unit.dynamics == TWO_POLES:
        inner = lag(unit.inner, unit.drive, drive, unit.decay_1, unit.ramp_1)
        unit.excitation = lag(unit.excitation, unit.inner, inner, unit.decay_2, unit.ramp_2)
        unit.inner = inner
    else:
        rising = drive + unit.drive > 2 * unit.excitation
        decay, ramp = (unit.decay_1, unit.ramp_1) if rising else (unit.decay_2, unit.ramp_2)
        if unit.dynamics == SCALED:
            halfway = (unit.excitation + lag(unit.excitation, unit.drive, drive, decay, ramp)) / 2
            scale = 0.5 + 1.5 * min(halfway, 1.0)
            decay, ramp = lag_weights(unit.dt, unit.lag_1 * scale if rising else unit.lag_2 / scale)
        unit.excitation = lag(unit.excitation, unit.drive, drive, decay, ramp)
    unit.drive = drive


@kernel
def _rigid(unit: Any, tables: Array, n: int, activation: float) -> float:
    along = max(unit.length - unit.slack, 1e-9)
    fibre = math.sqrt(along**2 + (unit.fibre * unit.sin_pennation) ** 2)
    speed = (unit.length - unit.smooth_length) / SPEED_LAG_S * along / fibre
    active = look_up(tables, n, ACTIVE, fibre / unit.fibre)[0]
    active *= look_up(tables, n, VELOCITY, speed / (unit.fibre * unit.max_speed))[0]
    return (
        (activation * active + look_up(tables, n, PASSIVE, fibre / unit.fibre)[0]) * along / fibre
    )


@kernel
def _equilibrium(unit: Any, tables: Array, n: int, activation: float, at_rest: bool) -> float:
    """Newton's method, kept inside a bracket, on the fibre's length along the tendon.

    The fibre's speed is the second-order backward difference of its length.
    """
    width = unit.fibre * unit.sin_pennation
    low = max(width * MIN_COSINE, 0.01 * unit.fibre)
    high = max(low, unit.length)
    per_speed = 0.0 if at_rest else 1.5 / (unit.dt * unit.fibre * unit.max_speed)
    still = (4 * unit.fibre_1 - unit.fibre_2) / 3
    along = min(max(unit.along + (0.0 if at_rest else unit.fibre_1 - unit.fibre_2), low), high)
    fibre = tendon = 0.0
    for _ in range(MAX_ITERATIONS):
        unit.along, fibre = along, math.sqrt(along * along + width * width)
        cosine, speed = along / fibre, (fibre - still) * per_speed
        active, d_active = look_up(tables, n, ACTIVE, fibre / unit.fibre)
        passive, d_passive = look_up(tables, n, PASSIVE, fibre / unit.fibre)
        pace, d_pace = look_up(tables, n, VELOCITY, speed)
        tendon, d_tendon = look_up(tables, n, TENDON, (unit.length - along) / unit.slack - 1)
        pull = activation * active * pace + passive + DAMPING * speed
        excess = pull * cosine - tendon
        low, high = (low, along) if excess > 0 else (along, high)
        if abs(excess) < TOLERANCE or high - low < 1e-9:
            break
        d_pull = (activation * d_active * pace + d_passive) / unit.fibre
        d_pull += (activation * active * d_pace + DAMPING) * per_speed
        slope = d_pull * cosine**2 + pull * (1 - cosine**2) / fibre + d_tendon / unit.slack
        along -= excess / slope
        if not low < along < high:
            along = (low + high) / 2
    unit.fibre_1, unit.fibre_2 = fibre, fibre if at_rest else unit.fibre_1
    return tendon
