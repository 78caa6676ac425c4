"""The robot, its cuffs, the limb and the controller, for small motions about one pose.

Dry friction is left out, as is the law's share of it: while that share is below one, the two
together only take energy out.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from controllerd.compiled import Array
from controllerd.dsp import kalman
from controllerd.hal import Rig
from controllerd.mechanics import body, rigid_bodies
from controllerd.mechanics.chain import Chain
from controllerd.simulation.plants.linkage import CUFF_N_M, CUFF_N_S_M
from controllerd.simulation.twin.plant import LEAST_ROTOR_KG_M2, MOTOR_LAG_S

KP, KI, DAMPING, VISCOSITY = range(4)
"""Rows of a table of gains, which has a column for each joint."""
LEAST_DELAY_S = 1e-4
SETTLING_SAMPLES = 2000


@dataclass(frozen=True)
class Wearing:
    """The cuffs against the twin's, and the limb's mass against that of the profile's wearer."""

    stiffness: float
    damping: float
    limb: float


class LinearLoop:
    """x ← A x + B u on each tick. The state x has eleven blocks, each with a value a joint."""

    def __init__(
        self,
        chain: Chain,
        rig: Rig,
        tracker: Array,
        delay_s: float,
        pose: Array,
        wearing: Wearing | None,
    ) -> None:
        """`tracker` is from `steady_kalman`. With no `wearing`, nobody is in the rig."""
        count = len(pose)
        # Each name picks its block out of the state, so that the equations read as usual.
        blocks = np.eye(12 * count).reshape(12, count, -1)
        angle, speed, limb_angle, limb_speed, motor, late, late_rate = blocks[:7]
        estimates, integral, command = blocks[7:10], blocks[10], blocks[11]

        least = LEAST_ROTOR_KG_M2 * np.eye(count)
        links = chain.mass_matrix(pose)
        robot = links + np.maximum(np.diag(chain.drives["rotor"]), least)
        on_limb, limb_acceleration = 0 * angle, 0 * angle
        if wearing:
            stretch = wearing.stiffness * CUFF_N_M * (angle - limb_angle)
            stretch += wearing.damping * CUFF_N_S_M * (speed - limb_speed)
            on_limb = _levers(chain, rig, pose) @ stretch
            limb = _limb_inertia(chain, rig, pose) * wearing.limb + least
            limb_acceleration = np.linalg.solve(limb, on_limb)
        drag = np.diag(chain.drives["viscous"]) @ speed
        acceleration = np.linalg.solve(robot, motor - drag - on_limb)

        # The hold is half a tick of the delay, the motor's lag is next, and the rest is dead time.
        after_hold = max(delay_s - rig.period_s / 2, 2 * LEAST_DELAY_S)
        lag = min(MOTOR_LAG_S, 0.75 * after_hold)
        dead = after_hold - lag
        rates = np.zeros_like(blocks)
        rates[:4] = speed, acceleration, limb_speed, limb_acceleration
        rates[4] = (command - late_rate - motor) / lag
        rates[5] = late_rate / dead  # Padé's approximation, of second order
        rates[6] = (12 * (command - late) - 6 * late_rate) / dead
        after = linalg.expm(rig.period_s * rates.reshape(12 * count, -1)).reshape(blocks.shape)
        after[7:10] = np.tensordot(tracker, [*estimates, angle], 1)
        velocity, estimated_acceleration = after[8], after[9]

        sensed = on_limb * (chain.sensor != "none")
        if chain.sensor == "joint-torque":
            sensed += links @ (acceleration - estimated_acceleration)
        elif chain.sensor == "force":
            sensed[chain.force_link + 1 :] = 0
        tip = jacobian(chain, pose, count - 1, chain.links[-1])
        self.period_s = rig.period_s
        self._viscous = chain.drives["viscous"][:, None]
        self._open = np.vstack(after[:11])[:, :-count]
        self._input = np.vstack(after[:11])[:, -count:]
        self._signals = np.array([sensed, velocity, tip.T @ tip @ velocity, integral])[..., :-count]

    def closed(self, gains: Array, friction_share: float, factor: complex) -> Any:
        """The state's matrix under the law of `assist`, with its command times `factor`."""
        kp, ki, damping, viscosity = gains[:, :, None]
        sensed, velocity, drag, integral = self._signals
        desired = -damping * velocity - viscosity * drag
        error = desired - sensed
        integral = integral + ki * self.period_s * error
        command = desired + kp * error + integral + friction_share * self._viscous * velocity
        matrix = self._open + factor * self._input @ command
        matrix[-len(kp) :] = integral
        return matrix


def steady_kalman(settings: kalman.Kalman, period_s: float) -> Array:
    """The filter's next (q, q̇, q̈) from its last and a reading, found by trying the real one."""
    (settled,) = kalman.kalman_states(1)
    kalman.restart(settled, 0.0, settings.variances[0])
    for _ in range(SETTLING_SAMPLES):
        kalman.update(settled, 0.0, period_s, *settings.variances)
    columns = []
    for *last, reading in np.eye(4):
        state = np.vstack([last, settled[1:]])
        kalman.update(state, reading, period_s, *settings.variances)
        columns.append(state[0])
    return np.array(columns).T


def jacobian(chain: Chain, pose: Array, link: int, place: Array) -> Array:
    """How far a place on a link moves, for each radian of each joint."""
    frames = chain.frames(pose)
    at = rigid_bodies.point(frames[link], tuple(place))
    found = np.array([rigid_bodies.sweep(frame, at) for frame in frames]).T
    found[:, link + 1 :] = 0
    return found


def _levers(chain: Chain, rig: Rig, pose: Array) -> Array:
    """Turns a cuff's N/m into N·m/rad. As in the twin, a force sensor carries the inner joints."""
    lengths = np.array([body.JOINTS[name].segment.length for name in chain.body_joints])
    squares = np.diag((rig.height_m * lengths) ** 2)
    if chain.sensor == "force":
        squares[: chain.force_link + 1] = 0
        sweeps = jacobian(chain, pose, chain.force_link, chain.force_at)
        squares += sweeps.T @ sweeps
    return squares


def _limb_inertia(chain: Chain, rig: Rig, pose: Array) -> Array:
    matrix = np.empty((len(pose),) * 2)
    rigid_bodies.mass_matrix(chain.frames(pose), chain.limb(rig.height_m, rig.mass_kg), matrix)
    return matrix
