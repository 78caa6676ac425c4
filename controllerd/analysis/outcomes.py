"""The outcome measures of one movement."""

import math

import numpy as np
from scipy import signal

from controllerd.analysis.effort import rms, wearer_velocity, work_j
from controllerd.analysis.reference import is_chain, tip_velocity
from controllerd.compiled import Array
from controllerd.hal.trace import Trace
from controllerd.mechanics.anthropometry import arm_links
from controllerd.mechanics.mechanism import of_wearer, task_space

SPARC_HZ, SPARC_THRESHOLD, SPARC_PADDING = 10.0, 0.05, 4
SMOOTHING_HZ = 10.0


def sparc(speed: Array, rate_hz: float) -> float:
    """Minus the arc length of the normalised spectrum (Balasubramanian et al., 2015)."""
    size = 2 ** (math.ceil(math.log2(len(speed))) + SPARC_PADDING)
    spectrum = np.abs(np.fft.rfft(speed, size))[np.fft.rfftfreq(size, 1 / rate_hz) <= SPARC_HZ]
    strong = np.flatnonzero(spectrum >= SPARC_THRESHOLD * spectrum.max())
    curve = spectrum[strong[0] : strong[-1] + 1] / spectrum.max()
    return -float(np.hypot(1 / max(1, len(curve) - 1), np.diff(curve)).sum())


def hand_motion(control: Trace, height_m: float) -> tuple[Array, Array]:
    """Its speed and the size of its jerk. For a leg, the foot's; on any other rig with no
    elbow, the first joint's, in rad."""
    joints = control.members("angle")
    if "handle" in control:
        position = control["handle"]
    elif is_chain(control.channels):
        position = np.cumsum(tip_velocity(control), axis=0) / control.rate_hz
    elif "elbow" in joints:
        elbow = control["angle.elbow"]
        shoulder = control["angle.shoulder"] if "shoulder" in joints else 0 * elbow
        headings = np.column_stack([shoulder, shoulder + elbow])
        lengths = arm_links(height_m, 1)["length"]
        position = np.column_stack([np.sin(headings) @ lengths, -np.cos(headings) @ lengths])
    else:
        position = control["angle"][:, :1]
    sos = signal.butter(4, SMOOTHING_HZ, fs=control.rate_hz, output="sos")
    smooth = signal.sosfiltfilt(
        sos, position, 0, padlen=min(len(position) - 1, int(control.rate_hz))
    )
    velocity = np.gradient(smooth, axis=0) * control.rate_hz
    jerk = np.gradient(np.gradient(velocity, axis=0), axis=0) * control.rate_hz**2
    return np.linalg.norm(velocity, axis=1), np.linalg.norm(jerk, axis=1)


def measures(move: Trace, is_movement: bool = True) -> dict[str, float]:
    """`move` is evenly sampled, and may have `hand_speed`, `hand_jerk` and `moment` added."""
    found = {"duration_s": len(move.time) / move.rate_hz}
    if "hand_speed" in move:
        velocity, speed = wearer_velocity(move), move["hand_speed"]
        torques = {
            "human": "moment",
            "estimated": "estimate",
            "robot": of_wearer("interaction", move),
        }
        for whose, group in torques.items():
            if group in move and move[group].shape == velocity.shape and move[group].any():
                found[f"{whose}_work_j"] = work_j(move[group], velocity, move.rate_hz)
        if "handle" in move or "angle.elbow" in move or is_chain(move.channels):
            found["path_m"] = float(speed.sum() / move.rate_hz)
            found["jerk_m_s2"] = float(move["hand_jerk"].sum() / move.rate_hz)
        if is_movement and speed.max() > 0:
            found["sparc"] = sparc(speed, move.rate_hz)
        found |= _tracking(move)
    return found | {f"emg_rms.{m}": rms(move[f"envelope.{m}"]) for m in move.members("envelope")}


def _tracking(move: Trace) -> dict[str, float]:
    """Against a protocol's target, or else a law's own reference."""
    space, shown = task_space(move), move["target_on"] > 0.99
    if shown.sum() > 1:
        actual, wanted = move[space][shown], move["target"][shown]
    elif "reference" in move and np.ptp(move["reference"], axis=0).any():
        actual, wanted = move["angle"], move["reference"]
    else:
        return {}
    error, spread = np.mean((actual - wanted) ** 2), wanted.var(axis=0).mean()
    unit, factor = ("mm", 1000) if space == "handle" else ("deg", math.degrees(1))
    found = {f"tracking_rmse_{unit}": factor * math.sqrt(error)}
    return found | ({"tracking_r2": float(1 - error / spread)} if spread > 1e-12 else {})
