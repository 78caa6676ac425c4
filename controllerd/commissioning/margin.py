"""A stability margin, and the search for gains that keep it."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from controllerd.commissioning.linear_loop import VISCOSITY, LinearLoop, Wearing
from controllerd.compiled import Array
from controllerd.errors import Failure

STEP, MAX_STEPS = 0.8, 1500
LEAST_CALMING = 1e-9
DRIFT_PER_S = 0.05
"""A free joint neither grows nor decays, so only what grows faster than this is unstable."""
HELD = 1000.0
"""A limb that is this many times too heavy is as one that is held still."""


@dataclass(frozen=True)
class Margin:
    """It also holds for a limb that is held still, and with nobody in the rig."""

    delay_s: float
    gain: float = 2.0
    phase_deg: float = 30.0
    cuff_stiffness: tuple[float, float] = (0.5, 5.0)
    cuff_damping: tuple[float, float] = (0.1, 2.0)
    """Times the twin's, as is the stiffness."""
    limb_mass: tuple[float, float] = (0.5, 2.0)
    """Times that of the profile's wearer."""

    def __str__(self) -> str:
        stiffness, damping, limb = (
            f"{low:g} to {high:g}"
            for low, high in (self.cuff_stiffness, self.cuff_damping, self.limb_mass)
        )
        return (
            f"a gain margin of at least {self.gain:g} and a phase margin of at least "
            f"{self.phase_deg:g} degrees, at a delay of {1000 * self.delay_s:.1f} ms, for cuffs of "
            f"{stiffness} times the usual stiffness and {damping} times the usual damping, for "
            f"limbs of {limb} times the wearer's or held still, and with nobody in the rig"
        )

    @property
    def factors(self) -> tuple[complex, complex]:
        """On the command, to use up either margin."""
        return self.gain, cmath.rect(1, math.radians(self.phase_deg))

    def is_kept(self, gains: Array, share: float, loops: Sequence[LinearLoop]) -> bool:
        return all(_is_stable(gains, share, loop, f) for loop in loops for f in self.factors)

    def wearings(self) -> list[Wearing | None]:
        """The likeliest to ring come first."""
        (soft, stiff), (least, most) = self.cuff_stiffness, self.cuff_damping
        cuffs = [(stiffness, least) for stiffness in np.geomspace(stiff, soft, 4)]
        cuffs += [(stiff, most), (soft, most)]
        return [None, *(Wearing(*cuff, limb) for cuff in cuffs for limb in (*self.limb_mass, HELD))]


def tamed(wish: Array, share: float, loops: Sequence[LinearLoop], margin: Margin) -> Array:
    """Lower one gain at a time, until every loop is stable with either margin used up."""
    trials = [(loop, factor) for loop in loops for factor in margin.factors]
    gains, passed, steps = _rounded(wish), 0, 0
    while passed < len(trials):
        loop, factor = trials[0]
        if _is_stable(gains, share, loop, factor):
            trials.append(trials.pop(0))
            passed += 1
            continue
        steps += 1
        if steps > MAX_STEPS or not gains.any():
            raise Failure("no gains keep this robot stable; check [robot] and [kalman]")
        gains = _calmer(gains, share, loop, factor)
        passed = 0
    return gains


def _is_stable(gains: Array, share: float, loop: LinearLoop, factor: complex) -> bool:
    poles = np.linalg.eigvals(loop.closed(gains, share, factor))
    return bool(np.abs(poles).max() < 1 + DRIFT_PER_S * loop.period_s)


def _calmer(gains: Array, share: float, loop: LinearLoop, factor: complex) -> Array:
    """With that gain a step lower which does most to calm the least stable pole."""
    matrix = loop.closed(gains, share, factor)
    poles, left, right = linalg.eig(matrix, left=True)
    worst = np.abs(poles).argmax()
    left, right = left[:, worst].conj(), right[:, worst]

    def growth(other: Array) -> float:
        shift = left @ (loop.closed(other, share, factor) - matrix) @ right / (left @ right)
        return (shift / poles[worst]).real

    choices = []
    for row, joint in np.argwhere(gains):
        lower = gains.copy()
        lower[row, slice(None) if row == VISCOSITY else joint] *= STEP  # one viscosity serves all
        choices.append(lower)
    best = min(choices, key=growth)
    # Where no single gain helps, the least harmful would be lowered for ever.
    return _rounded(best if growth(best) < -LEAST_CALMING else STEP * gains)


def _rounded(gains: Array) -> Array:
    """To two figures, so that what is checked is what is written."""
    return np.array([[float(f"{gain:.2g}") for gain in row] for row in gains])
