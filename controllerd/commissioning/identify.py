"""Fits the chain's equation of motion to a sweep:

τ(t − delay) = M(q) q̈ + c(q, q̇) + g(q) + rotor q̈ + friction sign(q̇) + viscous q̇
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, optimize

from controllerd.commissioning.bench import Log
from controllerd.commissioning.moves import ARRIVED, Room, extent
from controllerd.compiled import Array, allocating_kernel
from controllerd.mechanics import rigid_bodies
from controllerd.mechanics.chain import Chain, directions

MASS, INERTIA, ROTOR, FRICTION, VISCOUS, ZERO, TARE, ALONG, SHIFT = range(9)
"""Columns of the unknowns, which have a row for each joint. ALONG moves the centre of mass away
from its joint, and SHIFT, with the two after it, along x, y and z."""
DYNAMICS = (MASS, INERTIA, ROTOR, FRICTION, VISCOUS)
SHIFTS = (SHIFT, SHIFT + 1, SHIFT + 2)

SMOOTHING_S, FINE_NOISE = 0.012, np.radians(0.005)
SLIDING_SPEED = np.radians(3.0)
"""Below it, friction may have any value."""
MAX_DELAY_S = 0.1
PRECISION = 0.002
"""Of a joint's torque: how closely the fit follows the sweep before it heeds the profile."""


@dataclass(frozen=True)
class Sweep:
    """Smoothed samples, in the encoders' own directions, with a column for each joint."""

    time: Array
    angle: Array
    speed: Array
    acceleration: Array
    is_sliding: Array
    """1 where the joint slides, and else 0."""
    torque: Callable[[float], Array]
    """What was commanded this long before each sample."""
    sensed: Array | None = None
    """From joint torque sensors, or NaN where one is not to be used."""

    def mirrored(self, sign: Array) -> "Sweep":
        motion = (sign * self.angle, sign * self.speed, sign * self.acceleration, self.is_sliding)
        sensed = None if self.sensed is None else sign * self.sensed
        return Sweep(self.time, *motion, lambda delay_s: sign * self.torque(delay_s), sensed)


def sampled(log: Log, rooms: Sequence[Room], polarity: Array, noise: float, count: int) -> Sweep:
    joints = log.signals.members("angle")
    # This power keeps the acceleration's noise the same on a coarser encoder.
    width = SMOOTHING_S * max(1.0, noise / FINE_NOISE) ** 0.4 / log.period_s

    def smooth(values: Array) -> Array:
        return ndimage.gaussian_filter1d(values, width, axis=0)

    angle = smooth(log[[f"encoder.{joint}" for joint in joints]])
    speed = np.gradient(angle, log.period_s, axis=0)
    acceleration = np.gradient(speed, log.period_s, axis=0)
    window = round(5 * width)
    low, high = extent(rooms)
    is_clear = (low + ARRIVED < angle) & (angle < high - ARRIVED)  # of the end stops
    slowest = ndimage.minimum_filter1d(is_clear * np.abs(speed), window, axis=0)
    torque, time = smooth(polarity * log["command"]), np.arange(len(angle)) * log.period_s
    edge = round(2 * MAX_DELAY_S / log.period_s)
    rows = np.linspace(edge, len(time) - edge, count).astype(int)

    def earlier(delay_s: float) -> Array:
        return np.column_stack([np.interp(time[rows] - delay_s, time, each) for each in torque.T])

    sensors = [f"torque.{joint}" for joint in joints]
    sensed = smooth(log[sensors])[rows] if all(s in log.signals for s in sensors) else None
    motion = (
        angle[rows],
        speed[rows],
        acceleration[rows],
        np.heaviside(slowest[rows] - SLIDING_SPEED, 0),
    )
    return Sweep(time[rows], *motion, earlier, sensed)


@dataclass(frozen=True)
class Fit:
    """The true angle is the sweep's less ZERO."""

    chain: Chain
    sweep: Sweep
    values: Array
    delay_s: float
    shapes: Array
    outward: Array
    """What INERTIA and ALONG multiply."""

    @property
    def com(self) -> Array:
        com = self.chain.bodies[:, rigid_bodies.COM : rigid_bodies.INERTIA]
        return com + self.values[:, [ALONG]] * self.outward + self.values[:, SHIFTS]

    @property
    def bodies(self) -> Array:
        tensors = self.values[:, [INERTIA]] * self.shapes
        return np.column_stack([self.values[:, MASS], self.com, tensors])

    def misfit(self) -> Array:
        """For each joint, the RMS of the torque that the fit leaves unexplained."""
        error = self.sweep.torque(self.delay_s) - sum(self.torques())
        return _rms(error, self.sweep.is_sliding)

    def scale(self) -> Array:
        """For each joint, the RMS of its torque."""
        return _rms(self.sweep.torque(self.delay_s), self.sweep.is_sliding)

    def gravity(self) -> Array:
        angle = self.sweep.angle - self.values[:, ZERO]
        return _link_torques(self.chain.geometry, self.bodies, angle, 0 * angle, 0 * angle)

    def torques(self) -> tuple[Array, Array]:
        """What the links take at each sample, and what the drives take."""
        sweep, values = self.sweep, self.values
        motion = (sweep.angle - values[:, ZERO], sweep.speed, sweep.acceleration)
        links = _link_torques(self.chain.geometry, self.bodies, *motion)
        drives = values[:, ROTOR] * sweep.acceleration + values[:, VISCOUS] * sweep.speed
        return links, drives + values[:, FRICTION] * np.sign(sweep.speed)


def as_described(chain: Chain, sweep: Sweep) -> Fit:
    values = np.zeros((len(chain.joints), SHIFTS[-1] + 1))
    values[:, MASS] = chain.bodies[:, rigid_bodies.MASS]
    values[:, INERTIA] = _largest_inertia(chain)
    for column, key in ((ROTOR, "rotor"), (FRICTION, "friction"), (VISCOUS, "viscous")):
        values[:, column] = chain.drives[key]
    com = chain.bodies[:, rigid_bodies.COM : rigid_bodies.INERTIA]
    outward = directions(
        np.where(np.linalg.norm(com, axis=1, keepdims=True), 1e3 * com, chain.links)
    )
    return Fit(chain, sweep, values, 0.005, _shapes(chain), outward)


def fitted(start: Fit, columns: Sequence[int], zero_spread: float = 1.0) -> Fit:
    """Fit the delay and these columns. What the sweep does not show stays as it was described."""
    sweep, columns = start.sweep, list(columns)
    expected = as_described(start.chain, sweep).values
    expected[:, ZERO] = start.values[:, ZERO]
    spread = _spread(expected, start.scale())
    spread[:, ZERO] = zero_spread
    weight = sweep.is_sliding / (PRECISION * start.scale() * np.sqrt(len(sweep.time)))
    # With the delay's slope known, no trial needs to resample the commands.
    commanded = sweep.torque(start.delay_s)
    slope = (sweep.torque(start.delay_s + 0.001) - sweep.torque(start.delay_s - 0.001)) / 0.002

    def unpacked(unknowns: Array) -> Fit:
        values = start.values.copy()
        values[:, columns] = unknowns[1:].reshape(len(values), -1)
        return replace(start, values=values, delay_s=unknowns[0])

    def residuals(unknowns: Array) -> Array:
        fit = unpacked(unknowns)
        links, drives = fit.torques()
        parts = [weight * (commanded + slope * (fit.delay_s - start.delay_s) - links - drives)]
        if sweep.sensed is not None:
            parts.append(weight * np.nan_to_num(sweep.sensed - links - fit.values[:, TARE]))
        parts.append(((fit.values - expected) / spread)[:, columns])
        return np.concatenate([part.ravel() for part in parts])

    lowest = np.full_like(expected, -np.inf)
    lowest[:, DYNAMICS] = 0.0
    lowest[:, ALONG] = -np.linalg.norm(start.chain.bodies[:, 1:4], axis=1) - 1e-6
    scale = np.r_[0.01, spread[:, columns].ravel()]
    bounds = (np.r_[0.0, lowest[:, columns].ravel()], np.r_[MAX_DELAY_S, np.inf * scale[1:]])
    guess = np.maximum(
        np.r_[start.delay_s, start.values[:, columns].ravel()], bounds[0] + 1e-3 * scale
    )
    found = optimize.least_squares(
        residuals,
        np.minimum(guess, bounds[1]),
        bounds=bounds,
        x_scale=scale,
        ftol=1e-3,
        max_nfev=40,
    )
    return unpacked(found.x)


def identified(start: Fit, may_shift: bool) -> Fit:
    """Only mass times distance shows, so a centre of mass is moved only if it must be."""
    columns = [*DYNAMICS, TARE]
    best = fitted(fitted(start, columns), columns)  # the second time, from close to the delay
    for more in ([ALONG], SHIFTS)[: 1 + may_shift]:
        other = fitted(best, [*columns, *more])
        if (best.misfit() > 1.5 * other.misfit() + 0.005 * best.scale()).any():
            best = other
    return best


def _spread(expected: Array, torque: Array) -> Array:
    """How far each value may be from the profile's. One left at zero gets a plausible size."""
    spread = 2 * expected
    spread[:, MASS] += 0.01 * torque
    spread[:, INERTIA] += 1e-3 * torque
    spread[:, ROTOR] += 1e-2 * torque
    spread[:, [FRICTION, VISCOUS, TARE]] += 10 * torque[:, None]
    spread[:, ALONG] = 0.05
    spread[:, SHIFTS] = 0.02
    return spread


def _largest_inertia(chain: Chain) -> Array:
    return np.array([np.linalg.eigvalsh(rigid_bodies.tensor(body))[-1] for body in chain.bodies])


def _shapes(chain: Chain) -> Array:
    """Each link's inertia tensor, scaled so that its largest moment is 1."""
    rods = [rigid_bodies.rod(1.0, np.zeros(3), 1.0, along) for along in directions(chain.links)]
    largest = _largest_inertia(chain)[:, None]
    shapes = np.where(largest > 0, chain.bodies / np.maximum(largest, 1e-30), rods)
    return shapes[:, rigid_bodies.INERTIA :]


def _rms(values: Array, counts: Array) -> Array:
    return np.sqrt((counts * values**2).sum(axis=0) / np.maximum(counts.sum(axis=0), 1)) + 1e-9


@allocating_kernel
def _link_torques(
    geometry: Array, bodies: Array, angle: Array, speed: Array, acceleration: Array
) -> Array:
    frames, gravity = np.zeros((len(bodies), 24)), np.zeros(len(bodies))
    found = np.zeros(angle.shape)
    for n in range(len(angle)):
        rigid_bodies.move(geometry, angle[n], speed[n], acceleration[n], frames)
        rigid_bodies.torques(frames, bodies, gravity, found[n])
        for j in range(len(bodies)):
            found[n, j] += gravity[j]
    return found
