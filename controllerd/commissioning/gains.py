"""Gains that keep a stated stability margin, whoever wears the robot and however it is strapped."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from controllerd import plugins
from controllerd.commissioning.linear_loop import (
    DAMPING,
    KI,
    KP,
    VISCOSITY,
    LinearLoop,
    Wearing,
    steady_kalman,
)
from controllerd.commissioning.rewrite import Key
from controllerd.compiled import Array
from controllerd.config.profile import Profile
from controllerd.errors import BadInput, Failure
from controllerd.hal import Rig
from controllerd.laws.assist import Assist
from controllerd.laws.transparent import Transparent
from controllerd.laws.viscous import Viscous
from controllerd.mechanics import body
from controllerd.mechanics.chain import Chain, chain_of

USUAL_DELAY_S = 0.0045
"""The twin's: half a tick of hold, its motor's lag, and a late sensor."""
MAX_DELAY_S = 0.1
MOST_KP, MOST_KI_PER_S, MOST_VISCOSITY_N_S_M, MOST_DAMPING_NM_S_RAD = 1.5, 20.0, 50.0, 10.0
FRICTION_SHARE = 0.5
ASSIST_DAMPING_S, LOWERING_DAMPING_S = 0.015, 0.06
"""The dampers that are wished for, over the strength of the wearer's joint."""
STEP, MAX_STEPS = 0.8, 1500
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

    def wearings(self) -> list[Wearing | None]:
        """The likeliest to ring come first."""
        (soft, stiff), (least, most) = self.cuff_stiffness, self.cuff_damping
        cuffs = [(stiffness, least) for stiffness in np.geomspace(stiff, soft, 4)]
        cuffs += [(stiff, most), (soft, most)]
        return [None, *(Wearing(*cuff, limb) for cuff in cuffs for limb in (*self.limb_mass, HELD))]


@dataclass(frozen=True)
class Gains:
    changes: dict[Key, Any]
    """As `rewritten` takes them."""
    margin: Margin


def design_gains(profile: Profile, delay_s: float) -> Gains:
    """`delay_s` is all the lag from a command to the reading that shows it, the motor's too."""
    rig = profile.rig([])
    chain = chain_of(rig)
    if chain is None:
        raise BadInput(
            'robot: gains are designed for a mechanism that is "chain", "two-link" or a one-joint '
            '"elbow"; describe the robot so, or tune them by hand'
        )
    if not 0 <= delay_s <= MAX_DELAY_S:
        raise Failure(f"a delay of {1000 * delay_s:.0f} ms is beyond force control; shorten it")
    margin = Margin(delay_s)
    tracker = steady_kalman(profile.kalman, rig.period_s)
    loops = [
        LinearLoop(chain, rig, tracker, delay_s, pose, wearing)
        for wearing in margin.wearings()
        for pose in _poses(rig)
    ]
    changes = _mode_changes(profile, _laws(chain, rig, loops, margin))
    if profile.safety.safe_state and profile.safety.safe_state.action in ("lower", "hold"):
        wish = np.zeros((4, len(rig.joints)))
        wish[DAMPING] = LOWERING_DAMPING_S * strength_nm(chain, rig)
        damper = _tamed(wish, 0.0, loops, margin)[DAMPING]
        changes["safety", "safe_state", "damping_nm_s_rad"] = damper.tolist()
    return Gains(changes, margin)


def strength_nm(chain: Chain, rig: Rig) -> Array:
    """Of the wearer at each joint, between flexion and extension."""
    both_ways = np.array([body.JOINTS[name].strength_nm for name in chain.body_joints])
    return np.sqrt(both_ways.prod(axis=1)) * rig.mass_kg / 70 * rig.height_m / 1.75


def _poses(rig: Rig) -> Array:
    """The middle of the range, and corners at which neighbouring joints are alike and unlike."""
    low, high = np.array(rig.ranges_rad).T
    odd = np.arange(len(low)) % 2 == 1
    poses = [(low + high) / 2, low, high, np.where(odd, low, high), np.where(odd, high, low)]
    return np.array(poses if len(low) > 1 else poses[:1])


def _laws(
    chain: Chain, rig: Rig, loops: Sequence[LinearLoop], margin: Margin
) -> dict[type, dict[str, Any]]:
    """The settings of each law, with a subclass before its base."""
    wish = np.zeros((4, len(rig.joints)))
    if chain.sensor != "none":
        wish[KP], wish[KI] = MOST_KP, MOST_KI_PER_S
    transparent = _tamed(wish, FRICTION_SHARE, loops, margin)

    wish = transparent.copy()
    wish[DAMPING] = np.minimum(ASSIST_DAMPING_S * strength_nm(chain, rig), MOST_DAMPING_NM_S_RAD)
    assist = _tamed(wish, FRICTION_SHARE, loops, margin)

    wish = np.zeros_like(wish)
    wish[VISCOSITY] = MOST_VISCOSITY_N_S_M
    viscous = _tamed(wish, 0.0, loops, margin)

    def feedback(gains: Array) -> dict[str, Any]:
        shares = {"inertia_share": 0.0, "friction_share": FRICTION_SHARE}
        return {"kp": gains[KP].tolist(), "ki_per_s": gains[KI].tolist(), **shares}

    return {
        Assist: feedback(assist) | {"damping_nm_s_rad": assist[DAMPING].tolist()},
        Transparent: feedback(transparent),
        Viscous: {"viscosity_n_s_m": float(viscous[VISCOSITY, 0])},
    }


def _tamed(wish: Array, share: float, loops: Sequence[LinearLoop], margin: Margin) -> Array:
    """Lower one gain at a time, until every loop is stable with either margin used up."""
    factors = (margin.gain, cmath.rect(1, math.radians(margin.phase_deg)))
    trials = [(loop, factor) for loop in loops for factor in factors]
    gains, passed, steps = _rounded(wish), 0, 0
    while passed < len(trials):
        loop, factor = trials[0]
        poles = np.linalg.eigvals(loop.closed(gains, share, factor))
        if np.abs(poles).max() < 1 + DRIFT_PER_S * loop.period_s:
            trials.append(trials.pop(0))
            passed += 1
            continue
        steps += 1
        if steps > MAX_STEPS or not gains.any():
            raise Failure("no gains keep this robot stable; check [robot] and [kalman]")
        gains = _calmer(gains, share, loop, factor)
        passed = 0
    return gains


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
    return _rounded(min(choices, key=growth))


def _rounded(gains: Array) -> Array:
    """To two figures, so that what is checked is what is written."""
    return np.array([[float(f"{gain:.2g}") for gain in row] for row in gains])


def _mode_changes(profile: Profile, laws: dict[type, dict[str, Any]]) -> dict[Key, Any]:
    """A mode that is `like` another gets only what it would not inherit."""
    changes: dict[Key, Any] = {}
    designed: dict[str | None, dict[str, Any]] = {}
    for name, mode in profile.modes.items():
        kind = plugins.load("law", mode.law or name)
        designed[name] = next((laws[law] for law in laws if issubclass(kind, law)), {})
        defaults = {key: field.default for key, field in kind.Settings.model_fields.items()}
        inherited = designed.get(mode.like, defaults)
        for key, value in designed[name].items():
            if key in mode.settings or inherited.get(key) != value:
                changes["modes", name, key] = value
    return changes
