"""The torque that a person produced, worked out afterwards from the robot's sensors."""

import numpy as np
from scipy import signal

from controllerd.compiled import Array, Records
from controllerd.mechanics.two_link import inverse_dynamics_along

SMOOTHING_HZ = 3.0


def human_torque(arm: Records, angle: Array, interaction: Array, rate_hz: float) -> Array:
    """By inverse dynamics, smoothed both ways in time: not causal.

    `interaction` is the torque that the robot applies to the arm.
    """
    sos = signal.butter(4, SMOOTHING_HZ, fs=rate_hz, output="sos")
    q, helped = (
        np.ascontiguousarray(signal.sosfiltfilt(sos, x, 0, padlen=min(len(x) - 1, int(rate_hz))))
        for x in (angle, interaction)
    )
    velocity = np.gradient(q, 1 / rate_hz, axis=0)
    acceleration = np.gradient(velocity, 1 / rate_hz, axis=0)
    torque = np.empty_like(q)
    inverse_dynamics_along(arm, q, velocity, acceleration, torque)
    return torque - helped
