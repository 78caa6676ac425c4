"""What the motors do when no mode is in charge."""

import numpy as np

from controllerd.compiled import Array
from controllerd.hal.rig import Rig
from controllerd.hal.signals import Signals
from controllerd.safety.limiter import robot_gravity
from controllerd.safety.limits import SafeStateSettings


class SafeState:
    """The command while the motors are holding or lowering. The state machine says which.

    It uses no plugin, no EMG and no force sensor. If position is lost too, all it can do is let
    the robot's last known weight fade.
    """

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
        self._last_weight = self._nothing.copy()
        self._anchor: Array | None = None
        self._ticks_left = 0
        self.blind = False

    @property
    def finished(self) -> bool:
        return self._ticks_left == 0

    def remember_weight(self) -> None:
        """Call while the position is trusted."""
        self._last_weight[:] = self._gravity

    def hold(self) -> None:
        self._anchor = self._angle.copy()
        self._ticks_left = self._ticks

    def lower(self) -> None:
        self._anchor = None
        self._ticks_left = self._ticks

    def end(self) -> None:
        self._anchor = None
        self._ticks_left = 0
        self.blind = False

    def skip(self, missed: int) -> None:
        """Missed ticks count too, so that lowering takes its time in seconds."""
        if self._ticks_left:
            self._ticks_left = max(1, self._ticks_left - missed)

    def step(self) -> Array:
        if self.finished:
            return self._nothing
        if self._anchor is not None:
            spring = self._stiffness * (self._anchor - self._angle)
            return np.nan_to_num(self._gravity + spring - self._damping * self._velocity)
        self._ticks_left -= 1
        left = self._ticks_left / self._ticks
        if self.action == "release":
            return min(1.0, 10 * left) * self._paying_out
        if self.blind:
            return np.nan_to_num(left * self._last_weight)
        # The weight goes in the first quarter, and the damper only in the last tenth.
        weight = max(0.0, 4 * left - 3) * self._gravity
        return np.nan_to_num(weight - min(1.0, 10 * left) * self._damping * self._velocity)
