"""Gains that keep a stated stability margin, whoever wears the robot and however it is strapped."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from controllerd import plugins
from controllerd.commissioning.linear_loop import (
    DAMPING,
    KI,
    KP,
    VISCOSITY,
    LinearLoop,
    steady_kalman,
)
from controllerd.commissioning.margin import Margin, tamed
from controllerd.commissioning.rewrite import Key
from controllerd.compiled import Array
from controllerd.config.profile import Profile
from controllerd.errors import BadInput, Failure
from controllerd.hal import Rig
from controllerd.laws.assist import Assist
from controllerd.laws.assist_pi import AssistPI
from controllerd.laws.transparent import Transparent
from controllerd.laws.viscous import Viscous
from controllerd.mechanics import body
from controllerd.mechanics.chain import Chain, chain_of
from controllerd.mechanics.rigid_bodies import TURNS_ABOUT

USUAL_DELAY_S = 0.0045
"""The twin's: half a tick of hold, its motor's lag, and a late sensor."""
MAX_DELAY_S = 0.1
MOST_KP, MOST_KI_PER_S, MOST_VISCOSITY_N_S_M, MOST_DAMPING_NM_S_RAD = 1.5, 20.0, 50.0, 10.0
FRICTION_SHARES = (0.5, 0.25, 0.0)
"""The first that keeps the margin is used."""
ASSIST_DAMPING_S, LOWERING_DAMPING_S = 0.015, 0.06
"""The dampers that are wished for, over the strength of the wearer's joint."""
LEVEL_SHARE = 0.2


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
        damper = tamed(wish, 0.0, loops, margin)[DAMPING]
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


def _lifting(chain: Chain, rig: Rig) -> Array:
    """Small for a joint that only swings level: a full damper would cost it more than it saves."""
    axes = np.array([chain.frames(pose)[:, TURNS_ABOUT : TURNS_ABOUT + 2] for pose in _poses(rig)])
    return np.linalg.norm(axes, axis=2).max(axis=0).clip(LEVEL_SHARE, 1)


def _laws(
    chain: Chain, rig: Rig, loops: Sequence[LinearLoop], margin: Margin
) -> dict[type, dict[str, Any]]:
    """The settings of each law, with a subclass before its base."""
    wish = np.zeros((4, len(rig.joints)))
    share = next((s for s in FRICTION_SHARES if margin.is_kept(wish, s, loops)), 0.0)
    if chain.sensor != "none":
        wish[KP], wish[KI] = MOST_KP, MOST_KI_PER_S
    transparent = tamed(wish, share, loops, margin)

    wish = transparent.copy()
    damping = ASSIST_DAMPING_S * strength_nm(chain, rig) * _lifting(chain, rig)
    wish[DAMPING] = np.minimum(damping, MOST_DAMPING_NM_S_RAD)
    assist = tamed(wish, share, loops, margin)

    wish = np.zeros_like(wish)
    wish[VISCOSITY] = MOST_VISCOSITY_N_S_M
    viscous = tamed(wish, 0.0, loops, margin)

    def feedback(gains: Array) -> dict[str, Any]:
        shares = {"inertia_share": 0.0, "friction_share": share}
        return {"kp": gains[KP].tolist(), "ki_per_s": gains[KI].tolist(), **shares}

    return {
        AssistPI: feedback(transparent),  # it has no damping
        Assist: feedback(assist) | {"damping_nm_s_rad": assist[DAMPING].tolist()},
        Transparent: feedback(transparent),
        Viscous: {"viscosity_n_s_m": float(viscous[VISCOSITY, 0])},
    }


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
