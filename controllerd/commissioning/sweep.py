"""The motion that is fitted: all the joints go to and fro at once, each at its own speeds."""

import math
from collections import deque

import numpy as np

from controllerd.commissioning import moves
from controllerd.commissioning.bench import Log, SurpriseError
from controllerd.commissioning.moves import CLEARANCE, PROGRESS, Room
from controllerd.commissioning.nudge import Nudge
from controllerd.commissioning.servo import Servo
from controllerd.compiled import Array

SPEEDS = np.radians([45.0, 18.0, 30.0])
SWEEP_S, SPEED_S = 8.0, 2.0
"""It lasts the first, and the second for each joint. That is also how long each speed is kept."""
WOBBLE_HZ, WOBBLE_SHARE = (1.9, 6.1), 0.2
"""The speed wobbles, which shows the inertia and the delay."""
PLAN_S, STALL_S = 0.005, 4.0
MOVING_PLANS, FROZEN_PLANS, FROZEN_FROM = 3, 6, math.radians(8)
"""An encoder has frozen if it goes from over this speed to no change at all."""


def sweep(servo: Servo, rooms: list[Room], nudges: list[Nudge]) -> Log:
    bench, joints = servo.bench, np.arange(len(rooms))
    low, high = moves.extent(rooms)
    clearance = np.minimum(CLEARANCE, (high - low) / 4)
    low, high = low + clearance, high - clearance
    way = np.where(bench.angle < (low + high) / 2, 1.0, -1.0)
    watch, cycles = _StallWatch(servo, nudges), bench.rig.ticks(PLAN_S)
    bench.start_log()
    seconds = (SWEEP_S + SPEED_S * len(rooms)) / servo.pace
    for time in bench.during(seconds):
        ahead = servo.stopping_place
        way = np.where(ahead > high, -1.0, np.where(ahead < low, 1.0, way))
        if moves.is_heavy(servo):
            is_away = np.abs(bench.angle - servo.rest) > 3 * CLEARANCE
            way = np.where(is_away, np.sign(servo.rest - bench.angle), way)
        speed = SPEEDS[
            (int(time / seconds * (SWEEP_S / SPEED_S + len(rooms))) + joints) % len(SPEEDS)
        ]
        wobble = sum(np.sin(math.tau * hz * (1 + 0.13 * joints) * time) for hz in WOBBLE_HZ)
        wanted = servo.pace * way * speed * (1 + WOBBLE_SHARE * wobble)
        for _ in range(cycles):
            servo.step(wanted)
        watch.look(way)
    log = bench.end_log()
    moves.go_to_rest(servo)
    return log


class _StallWatch:
    """In a sweep, nothing should stop a joint."""

    def __init__(self, servo: Servo, nudges: list[Nudge]) -> None:
        bench = self._bench = servo.bench
        self._servo = servo
        self._slots = [bench.signals.slots(name)[0] for name in bench.encoders]
        self._row = bench.signals.row
        self._readings: deque[Array] = deque(maxlen=MOVING_PLANS + FROZEN_PLANS + 2)
        self._least_step = FROZEN_FROM * bench.rig.ticks(PLAN_S) * bench.rig.period_s
        # Turning back takes twice the friction, which a nudge has shown only roughly.
        self._enough = np.maximum([4 * nudge.torque for nudge in nudges], 0.2 * servo.most)
        self._mark, self._mark_nm = bench.angle.copy(), servo.holding.copy()
        self._mark_time = np.full(len(self._mark), bench.now)

    def look(self, way: Array) -> None:
        bench = self._bench
        self._readings.append(self._row[self._slots])
        steps = way * np.diff(self._readings, axis=0)
        if len(self._readings) == self._readings.maxlen:
            was_moving = (steps[:MOVING_PLANS] > self._least_step).all(axis=0)
            is_frozen = was_moving & ~steps[-FROZEN_PLANS:].any(axis=0)
            if is_frozen.any():
                name = bench.encoders[is_frozen.argmax()]
                raise SurpriseError(f"{name} has frozen, or its joint has jammed; check both", True)

        has_moved = np.abs(bench.angle - self._mark) > PROGRESS
        self._mark[has_moved], self._mark_time[has_moved] = bench.angle[has_moved], bench.now
        self._mark_nm[has_moved] = self._servo.holding[has_moved]
        waited = bench.now - self._mark_time
        is_straining = np.abs(self._servo.holding - self._mark_nm) > self._enough
        is_straining |= (np.abs(self._servo.torque) >= self._servo.most) & (waited > 0.3)
        if (is_stalled := is_straining | (waited > STALL_S)).any():
            raise SurpriseError(moves.stalled(self._servo, int(is_stalled.argmax())))
