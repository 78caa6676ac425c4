"""How hard a person worked."""

import numpy as np

from controllerd.compiled import Array
from controllerd.hal.trace import Trace
from controllerd.mechanics.mechanism import of_wearer


def work_j(torque: Array, velocity: Array, rate_hz: float) -> float:
    """Σⱼ ∫ |τⱼ q̇ⱼ| dt, for (samples, joints)."""
    return float(np.abs(torque * velocity).sum() / rate_hz)


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def wearer_velocity(control: Trace) -> Array:
    if (group := of_wearer("angle", control)) == "angle":
        return control["velocity"]
    return np.gradient(control[group], axis=0) * control.rate_hz


def at_a_glance(control: Trace) -> dict[str, float]:
    """From the EMG, as with a person: a simulator's truth is not on the stream."""
    measures = {"emg_rms": rms(control["envelope"])}
    if "angle" in control:
        measures["moved_deg"] = float(np.degrees(np.ptp(control["angle"], axis=0).max()))
        if control["estimate"].any():
            work = work_j(control["estimate"], wearer_velocity(control), control.rate_hz)
            measures["estimated_work_j"] = work
    if "temperature" in control:
        measures["hottest_c"] = float(control["temperature"].max())
    return measures
