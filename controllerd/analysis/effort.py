"""How hard a person worked."""

import numpy as np

from controllerd.compiled import Array


def work_j(torque: Array, velocity: Array, rate_hz: float) -> float:
    """Σⱼ ∫ |τⱼ q̇ⱼ| dt, for (samples, joints)."""
    return float(np.abs(torque * velocity).sum() / rate_hz)


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values))))
