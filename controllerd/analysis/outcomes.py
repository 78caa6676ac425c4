"""The outcome measures of one movement."""

import math
from dataclasses import replace

import numpy as np
from scipy import signal

from controllerd.analysis.effort import muscles_in, rms, wearer_velocity, work_j
from controllerd.analysis.reference import is_chain, tip_velocity
from controllerd.compiled import Array
from controllerd.hal.trace import Trace
from controllerd.mechanics.anthropometry import arm_links
from controllerd.mechanics.mechanism import of_wearer, task_space

SPARC_HZ, SPARC_THRESHOLD, SPARC_PADDING = 10.0, 0.05, 4
SMOOTHING_HZ = 10.0
MOVING_SHARE = 0.1


def sparc(speed: Array, rate_hz: float) -> float:
    """Minus the arc length of the normalised spectrum (Balasubramanian et al., 2015)."""
    size = 2 ** (math.ceil(math.log2(len(speed))) + SPARC_PADDING)
    spectrum = np.abs(np.fft.rfft(speed, size))[np.fft.rfftfreq(size, 1 / rate_hz) <= SPARC_HZ]
    strong = np.flatnonzero(spectrum >= SPARC_THRESHOLD * spectrum.max())
    curve = spectrum[strong[0] : strong[-1] + 1] / spectrum.max()
    return -float(np.hypot(1 / max(1, len(curve) - 1), np.diff(curve)).sum())


def movement_time_s(speed: Array, rate_hz: float) -> float:
    """From the first to the last moment above a tenth of the peak speed."""
    moving = np.flatnonzero(speed >= MOVING_SHARE * speed.max())
    return float(moving[-1] + 1 - moving[0]) / rate_hz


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
    velocity, jerk = _velocity_and_jerk(position, control.rate_hz)
    return np.linalg.norm(velocity, axis=1), np.linalg.norm(jerk, axis=1)


def joint_jerk(control: Trace) -> Array:
    """Σⱼ |d³qⱼ/dt³| over the wearer's joints."""
    _, jerk = _velocity_and_jerk(control[of_wearer("angle", control)], control.rate_hz)
    return np.abs(jerk).sum(axis=1)


def _velocity_and_jerk(position: Array, rate_hz: float) -> tuple[Array, Array]:
    sos = signal.butter(4, SMOOTHING_HZ, fs=rate_hz, output="sos")
    smooth = signal.sosfiltfilt(sos, position, 0, padlen=min(len(position) - 1, int(rate_hz)))
    velocity = np.gradient(smooth, axis=0) * rate_hz
    return velocity, np.gradient(np.gradient(velocity, axis=0), axis=0) * rate_hz**2


def measures(move: Trace, is_movement: bool = True) -> dict[str, float]:
    """`move` is evenly sampled, and may have the signals of `with_derived`.

    EMG that failed its checks is not measured. A movement with any such moment has no EMG
    measures, and a longer stretch has those of the rest of its time.
    """
    found = {"duration_s": len(move.time) / move.rate_hz}
    if "hand_speed" in move:
        found |= _motion(move)
        if is_movement and move["hand_speed"].max() > 0:
            found["sparc"] = sparc(move["hand_speed"], move.rate_hz)
            found["movement_time_s"] = movement_time_s(move["hand_speed"], move.rate_hz)
        found |= _tracking(move)
    trusted = move["emg_ok"] > 0.99 if "emg_ok" in move else np.full(len(move.time), True)
    if trusted.all():
        found |= _from_emg(move)
    elif trusted.any() and not is_movement:
        found |= _from_emg(replace(move, time=move.time[trusted], values=move.values[trusted]))
    return found


def _motion(move: Trace) -> dict[str, float]:
    found = _work("human", move, "moment") | _work("robot", move, of_wearer("interaction", move))
    integrals = {"motor_work_j": "motor_power", "joint_jerk_rad_s2": "joint_jerk"}
    if "handle" in move or "angle.elbow" in move or is_chain(move.channels):
        integrals |= {"path_m": "hand_speed", "jerk_m_s2": "hand_jerk"}
    for key, name in integrals.items():
        if name in move:
            found[key] = float(move[name].sum() / move.rate_hz)
    return found


def _work(whose: str, move: Trace, group: str) -> dict[str, float]:
    velocity = wearer_velocity(move)
    if group in move and move[group].shape == velocity.shape and move[group].any():
        return {f"{whose}_work_j": work_j(move[group], velocity, move.rate_hz)}
    return {}


def _from_emg(move: Trace) -> dict[str, float]:
    found = _work("estimated", move, "estimate") if "hand_speed" in move else {}
    for muscle in muscles_in("envelope", move):
        found[f"emg_rms.{muscle}"] = rms(move[f"envelope.{muscle}"])
    for muscle in muscles_in("band_power", move):
        found[f"emg_band_rms_uv.{muscle}"] = 1e6 * math.sqrt(move[f"band_power.{muscle}"].mean())
    if "muscle_force" in move and move["muscle_force"].any():
        for muscle in move.members("muscle_force"):
            found[f"muscle_force_rms_n.{muscle}"] = rms(move[f"muscle_force.{muscle}"])
    for joint in move.members("moment"):
        if f"estimate.{joint}" in move:
            found |= _torque_scores(joint, move[f"estimate.{joint}"], move[f"moment.{joint}"])
    return found


def _torque_scores(joint: str, estimate: Array, reference: Array) -> dict[str, float]:
    if not (np.ptp(estimate) > 0 and np.ptp(reference) > 0):
        return {}
    return {
        f"torque_r2.{joint}": float(np.corrcoef(estimate, reference)[0, 1] ** 2),
        f"torque_rmse_nm.{joint}": rms(estimate - reference),
    }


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
