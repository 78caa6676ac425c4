"""Synthetic elbow trials, from a muscle model that is none of ours."""

import numpy as np
from scipy import signal

from support import write_csv

COLUMNS = ("--emg", "biceps,triceps", "--torque", "elbow_moment", "--angle", "elbow", "--envelope")


def waves(time, rng, fastest_hz=1.0):
    hertz, phase = rng.uniform(0.1, fastest_hz, 6), rng.uniform(0, 7, 6)
    return np.sin(2 * np.pi * np.outer(time, hertz) + phase).mean(axis=1)


def elbow_trial(path, seed=0, rate=100, seconds=30, **changes):
    time, rng = np.arange(seconds * rate) / rate, np.random.default_rng(seed)
    biceps, triceps = (1.2 * waves(time, rng, 2).clip(0) ** 2 for _ in range(2))
    elbow = 1.2 + 0.9 * waves(time, rng)
    pull = 60 * biceps * np.sin(elbow) - 35 * triceps * (1.3 - 0.25 * elbow)
    moment = signal.lsim(([1], [0.04, 1]), pull, time)[1]
    columns = {"biceps": biceps, "triceps": triceps, "elbow": elbow, "elbow_moment": moment}
    columns |= {k: change(columns) if callable(change) else change for k, change in changes.items()}
    return write_csv(path, time=time, **columns)
