"""Moves the joints at a wanted speed, with gains from their nudges and none from the profile."""

import math
from contextlib import suppress

import numpy as np

from controllerd.commissioning.bench import STILL_SPEED, TOP_SPEED, Bench, SurpriseError
from controllerd.compiled import Array

MAX_BANDWIDTH = 40.0
"""In rad/s."""
DELAY_PHASE = 0.4
"""The phase, in radians, that the loop's delay may take at the bandwidth."""
MAX_DAMPING_S = 0.7
"""Over the largest torque: a heavy joint must not shove when it meets an end stop."""
SMOOTHING_S, MAX_ACCELERATION = 0.06, math.radians(180)
"""A heavy joint that turned back sharply would whip a light one beyond it."""
TREND_S, CHATTER_S, CHATTER_SPEED = 0.008, 0.08, math.radians(7)
CALMING_S, RECOVERY_S, LEAST_GAIN = 0.1, 1.0, 0.2
"""A joint's gains fall while it chatters and then recover, with these time constants."""
SLOWING_S, LEAST_PACE = 0.4, 0.5
APPROACH_PER_S = 4.0
LOWERING_SPEED, LANDING_SPEED = math.radians(25), math.radians(8)
MAX_LOWERING_S = 8.0


class Servo:
    """τ = b (v* − v) + k ∫(v* − v) dt, on each joint that has been engaged.

    Everything is in the encoders' own directions. The integral, `holding`, finds the weight.
    """

    def __init__(self, bench: Bench) -> None:
        self.bench = bench
        motors = [bench.profile.actuators[name].bounds for name in bench.rig.joints]
        self.most = np.array([min(motor.high, motor.continuous) for motor in motors])
        self.rest = bench.angle.copy()
        self.polarity = np.ones(len(motors))
        """−1 where a positive command makes the encoder count down."""
        self.holding, self.torque = np.zeros((2, len(motors)))
        self._damping, self._stiffness, self._speed = np.zeros((3, len(motors)))
        self._trend, self._chatter = np.zeros((2, len(motors)))
        self._gain, self._full_gains = np.ones(len(motors)), np.zeros((2, len(motors)))
        self.pace = min(1.0, bench.top_speed.min() / TOP_SPEED)
        """Scales every speed. It falls if a joint comes near its top speed."""
        self._brisk = 0.65 * bench.top_speed

    def engage(self, joint: int, polarity: float, inertia: float, delay_s: float) -> None:
        bandwidth = min(MAX_BANDWIDTH, DELAY_PHASE / max(delay_s, self.bench.rig.period_s))
        damping = min(inertia * bandwidth, MAX_DAMPING_S * self.most[joint])
        self.polarity[joint] = polarity
        self._full_gains[:, joint] = damping, damping * max(damping / inertia / 4, 5.0)

    def towards(self, pose: Array, speed: float | Array) -> Array:
        """The speeds that lead to this pose, and hold it."""
        return _within(APPROACH_PER_S * (pose - self.bench.angle), self.pace * speed)

    def step(self, speed: Array, extra: float | Array = 0.0) -> None:
        """One cycle. `extra` is a torque that is added to the servo's."""
        period = self.bench.rig.period_s
        acceleration = (speed - self._speed) / SMOOTHING_S
        self._speed += period * _within(acceleration, self.pace * MAX_ACCELERATION)
        if self.pace > LEAST_PACE and (np.abs(self.bench.velocity) > self._brisk).any():
            self.pace *= 1 - period / SLOWING_S
        self._calm()
        error = self._speed - self.bench.velocity
        self.holding = _within(self.holding + period * self._stiffness * error, self.most)
        self.torque = _within(self.holding + self._damping * error + extra, self.most)
        self.bench.cycle(self.polarity * self.torque)

    @property
    def stopping_place(self) -> Array:
        """Where each joint would come to rest, if it were told to now."""
        braking_s = SMOOTHING_S + np.abs(self._speed) / (2 * self.pace * MAX_ACCELERATION)
        return self.bench.angle + braking_s * self._speed

    def halt(self, joint: int, holding: float) -> None:
        """Stop pushing a joint that is blocked."""
        self._speed[joint] = 0.0
        self.holding[joint] = holding

    def let_go(self, is_blind: bool = False) -> None:
        """Lower the links, and turn the outputs off. A further surprise does not drop them."""
        try:
            if is_blind or not self._lowered():
                self._fade()
        finally:
            with suppress(SurpriseError):
                self.bench.cycle()

    def _lowered(self) -> bool:
        """Only takes energy out: a damper, and a support that gives way as the links sink."""
        bench, way = self.bench, np.sign(self.holding)
        support, last_moved = np.abs(self.holding), bench.now
        most = support.copy()
        for _ in bench.during(MAX_LOWERING_S):
            self._calm()
            height = np.abs(bench.angle - self.rest)
            sinking = np.clip(APPROACH_PER_S * height, LANDING_SPEED, LOWERING_SPEED)
            too_slow = self.pace * sinking + way * bench.velocity
            support = np.clip(support - bench.rig.period_s * self._stiffness * too_slow, 0, most)
            self.holding = way * support
            torque = _within(self.holding - self._damping * bench.velocity, self.most)
            try:
                bench.cycle(self.polarity * torque)
            except SurpriseError as surprise:
                # A damper that speeds its joint up has the wrong sign.
                if surprise.blinds or (np.abs(bench.velocity) > 2 * bench.top_speed).any():
                    return False
            if support.any() or np.abs(bench.velocity).max() > 2 * STILL_SPEED:
                last_moved = bench.now
            if bench.now - last_moved > 0.1:
                return True
        return False

    def _fade(self) -> None:
        """With no encoder to trust, the support fades over the safe state's `lower_s`."""
        safe_state = self.bench.profile.safety.safe_state
        seconds = safe_state.lower_s if safe_state and self.holding.any() else 0.0
        for so_far in self.bench.during(seconds):
            with suppress(SurpriseError):
                self.bench.cycle(self.polarity * self.holding * (1 - so_far / seconds))

    def _calm(self) -> None:
        """A joint is lighter when its neighbours give way than its nudge showed, and may ring."""
        period = self.bench.rig.period_s
        quick = self.bench.velocity - self._trend
        self._trend += min(1.0, period / TREND_S) * quick
        self._chatter += period / CHATTER_S * (quick**2 - self._chatter)
        change = np.where(self._chatter > CHATTER_SPEED**2, -1 / CALMING_S, 1 / RECOVERY_S)
        self._gain = np.minimum(np.maximum(self._gain * (1 + period * change), LEAST_GAIN), 1.0)
        self._damping, self._stiffness = self._gain * self._full_gains


def _within(values: Array, most: float | Array) -> Array:
    return np.minimum(np.maximum(values, -most), most)
