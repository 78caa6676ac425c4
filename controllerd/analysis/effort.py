"""How hard a person worked."""

import numpy as np

from controllerd.compiled import Array
from controllerd.hal.trace import Trace
from controllerd.mechanics.mechanism import of_wearer

ECG = "ecg"
"""The electrode that is there to take the heartbeat out of the others."""


def work_j(torque: Array, velocity: Array, rate_hz: float) -> float:
    """Σⱼ ∫ |τⱼ q̇ⱼ| dt, for (samples, joints)."""
    return float(np.abs(torque * velocity).sum() / rate_hz)


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def muscles_in(group: str, control: Trace) -> list[str]:
    return [name for name in control.members(group) if name.lower() != ECG]


def wearer_velocity(control: Trace) -> Array:
    if "arm_velocity" in control:
        return control["arm_velocity"]
    if (group := of_wearer("angle", control)) == "angle":
        return control["velocity"]
    return np.gradient(control[group], axis=0) * control.rate_hz


def at_a_glance(control: Trace) -> dict[str, float]:
    """From the EMG, as with a person: a simulator's truth is not on the stream."""
    envelopes = [control[f"envelope.{muscle}"] for muscle in muscles_in("envelope", control)]
    measures = {"emg_rms": rms(np.array(envelopes))}
    if "angle" in control:
        measures["moved_deg"] = float(np.degrees(np.ptp(control["angle"], axis=0).max()))
        if control["estimate"].any():
            work = work_j(control["estimate"], wearer_velocity(control), control.rate_hz)
            measures["estimated_work_j"] = work
    if "temperature" in control:
        measures["hottest_c"] = float(control["temperature"].max())
    return measures
