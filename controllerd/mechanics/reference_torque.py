"""The torque that a person produced, worked out afterwards from angles and forces."""

import math
from typing import Literal

import numpy as np
import scipy
from pydantic import Field

from controllerd.compiled import Array, Records, kernel
from controllerd.errors import BadInput
from controllerd.mechanics import two_link
from controllerd.mechanics.anthropometry import arm_links
from controllerd.mechanics.two_link import pair
from controllerd.settings import Settings

SMOOTHING_HZ, MIN_RATE_HZ = 3.0, 20
ELBOW_STOPS = (0.0, math.radians(175))
STOP_NM_RAD, STOP_NM_S_RAD = 200.0, 4.0
RESTART_S, MAX_STEP_S = 0.5, 0.0025


class Arm(Settings):
    """With one angle, that is the elbow's, and the upper arm is still at zero."""

    height_m: float = Field(1.75, ge=0.8, le=2.3)
    mass_kg: float = Field(70.0, ge=10, le=250)
    load_kg: float = Field(0.0, ge=0, le=50, description="In the hand")
    plane: Literal["sagittal", "horizontal"] = "sagittal"

    def links(self) -> Records:
        bare = arm_links(self.height_m, self.mass_kg, self.plane == "sagittal")
        loaded = bare.copy()
        two_link.grasp(bare, self.load_kg, loaded)
        return loaded

    def torque(self, angle: Array, rate_hz: float, hand_force: Array | None = None) -> Array:
        """M q̈ + c + g + Jᵀ f, with f what the hand applies, in the shoulder's frame. Not causal."""
        q = smoothed(np.pad(angle, ((0, 0), (2 - angle.shape[1], 0))), rate_hz)
        velocity = np.gradient(q, 1 / rate_hz, axis=0)
        acceleration = np.gradient(velocity, 1 / rate_hz, axis=0)
        force = np.zeros_like(q) if hand_force is None else smoothed(hand_force, rate_hz)
        torque = np.empty_like(q)
        _inverse(self.links(), q, velocity, acceleration, force, torque)
        return torque[:, 2 - angle.shape[1] :]

    def predicted_elbow(self, torque: Array, measured: Array, rate_hz: float) -> Array:
        """The angle that the torque would give, by forward dynamics between stiff stops.

        It starts afresh from the measured motion every half second, or small errors would grow
        without bound: a raised forearm is unstable.
        """
        velocity = np.gradient(smoothed(measured, rate_hz)[:, 0], 1 / rate_hz)
        angle = measured[:, 0].copy()
        _forward(self.links(), torque[:, 0].copy(), velocity, rate_hz, angle)
        return angle[:, None]


def smoothed(values: Array, rate_hz: float) -> Array:
    """Both ways in time, so without delay."""
    if rate_hz < MIN_RATE_HZ:
        raise BadInput(f"{rate_hz:g} Hz is too slow for dynamics; sample at {MIN_RATE_HZ} or more")
    sos = scipy.signal.butter(4, SMOOTHING_HZ, fs=rate_hz, output="sos")
    padding = min(len(values) - 1, int(rate_hz))
    return np.ascontiguousarray(scipy.signal.sosfiltfilt(sos, values, 0, padlen=padding))


@kernel
def _inverse(
    links: Records,
    q: Array,
    velocity: Array,
    acceleration: Array,
    force: Array,
    out: Array,
) -> None:
    for n in range(len(q)):
        pose = pair(q[n])
        moving = two_link.inverse_dynamics(links, pose, pair(velocity[n]), pair(acceleration[n]))
        pushing = two_link.torque_of(links, pose, pair(force[n]))
        for j in range(2):
            out[n, j] = moving[j] + pushing[j]


@kernel
def _forward(links: Records, torque: Array, velocity: Array, rate_hz: float, angle: Array) -> None:
    inertia = two_link.mass_matrix(links, (0.0, 0.0))[1][1]
    level = two_link.gravity(links, (0.0, math.pi / 2))[1]
    steps = math.ceil(1 / rate_hz / MAX_STEP_S)
    dt, q, v = 1 / rate_hz / steps, 0.0, 0.0
    for n in range(len(angle)):
        if n % max(2, round(RESTART_S * rate_hz)) == 0:
            q, v = angle[n], velocity[n]
            continue
        for step in range(steps):
            q += dt / 2 * v
            net = torque[n - 1] + (step + 0.5) / steps * (torque[n] - torque[n - 1])
            past = min(q - ELBOW_STOPS[0], 0.0) + max(q - ELBOW_STOPS[1], 0.0)
            net -= (
                level * math.sin(q)
                + STOP_NM_RAD * past
                + STOP_NM_S_RAD * v * min(1.0, 50 * abs(past))
            )
            v += dt * net / inertia
            q += dt / 2 * v
        angle[n] = q
