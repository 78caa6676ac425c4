"""What the motors do when no mode is in charge."""

import numpy as np

from controllerd.compiled import Array, kernel
from controllerd.hal.moment import Moment
from controllerd.hal.rig import Rig
from controllerd.hal.signals import Signals
from controllerd.safety.limiter import robot_gravity
from controllerd.safety.limits import SafeStateSettings
from controllerd.steps import Step


class SafeState:
    """The command while the motors are holding or lowering. The state machine says which.

    It uses no plugin, no EMG and no force sensor. If position is lost too, all it can do is let
    the robot's last known weight fade.
    """

    replay_state = ("last_weight", "anchor", "ticks_left")

    def __init__(self, settings: SafeStateSettings, rig: Rig, signals: Signals) -> None:
        self.action = settings.action
        self._ticks = rig.ticks(settings.lower_s)
        self._damping = rig.per_joint(settings.damping_nm_s_rad)
        self._stiffness = rig.per_joint(settings.stiffness_nm_rad)
        self._angle = signals["angle"]
        self._velocity = signals["velocity"]
        self._gravity = robot_gravity(rig, signals)
        self._nothing = np.zeros(len(rig.actuators))
        self._paying_out = self._nothing - np.radians(settings.release_deg_s)
        self.last_weight = self._nothing.copy()
        self.anchor: Array | None = None
        self.ticks_left = 0
        self._moment = signals.moment
        self.remembering = Step(_remember_weight, signals.moment, self._gravity, self.last_weight)

    @property
    def finished(self) -> bool:
        return self.ticks_left == 0

    def hold(self) -> None:
        self.anchor = self._angle.copy()
        self.ticks_left = self._ticks

    def lower(self) -> None:
        self.anchor = None
        self.ticks_left = self._ticks

    def end(self) -> None:
        self.anchor = None
        self.ticks_left = 0

    def skip(self, missed: int) -> None:
        """Missed ticks count too, so that lowering takes its time in seconds."""
        if self.ticks_left:
            self.ticks_left = max(1, self.ticks_left - missed)

    def step(self) -> Array:
        if self.finished:
            return self._nothing
        if self.anchor is not None:
            spring = self._stiffness * (self.anchor - self._angle)
            return np.nan_to_num(self._gravity + spring - self._damping * self._velocity)
        self.ticks_left -= 1
        left = self.ticks_left / self._ticks
        if self.action == "release":
            return min(1.0, 10 * left) * self._paying_out
        if self._moment.is_blind:
            return np.nan_to_num(left * self.last_weight)
        # The weight goes in the first quarter, and the damper only in the last tenth.
        weight = max(0.0, 4 * left - 3) * self._gravity
        return np.nan_to_num(weight - min(1.0, 10 * left) * self._damping * self._velocity)


@kernel
def _remember_weight(moment: Moment, gravity: Array, last_weight: Array) -> None:
    if not moment.is_blind:
        for m in range(len(gravity)):
            last_weight[m] = gravity[m]
