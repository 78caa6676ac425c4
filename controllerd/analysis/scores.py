"""How well an estimate follows its reference."""

import numpy as np
from scipy import signal

from controllerd.compiled import Array
from controllerd.errors import BadInput

MAX_DELAY_S = 0.5

Scores = dict[str, float]


def nrmse(estimate: Array, reference: Array) -> float:
    """RMS error over the reference's range, where the reference is known."""
    error = np.sqrt(np.nanmean((estimate - reference) ** 2))
    return float(error / (np.nanmax(reference) - np.nanmin(reference)))


def score(estimate: Array, reference: Array, rate_hz: float) -> Scores:
    """Causal scores; `nrmse_shifted` alone takes the delay out. Late is a positive delay."""
    known = np.isfinite(reference)
    if not known.any() or np.ptp(reference[known]) == 0:
        raise BadInput("the reference torque never changes, so there is nothing to score")
    x = np.where(known, estimate - estimate[known].mean(), 0.0)
    y = np.where(known, reference - reference[known].mean(), 0.0)
    spread = np.linalg.norm(x) * np.linalg.norm(y)

    lags = signal.correlation_lags(len(x), len(y))
    near = np.abs(lags) <= min(MAX_DELAY_S * rate_hz, known.sum() / 4)
    # Scaled by the energy of what overlaps, or a short trial would favour no lag.
    overlap = signal.correlate(x * x, 1.0 * known) * signal.correlate(1.0 * known, y * y)
    match = signal.correlate(x, y)[near] / np.sqrt(overlap[near].clip(1e-300))
    lag = int(lags[near][np.argmax(match)]) if spread else 0
    shifted = np.interp(np.arange(len(x)) + lag, np.arange(len(x)), estimate)
    return {
        "nrmse": nrmse(estimate, reference),
        "r": float(x @ y / spread) if spread else 0.0,
        "delay_ms": 1000 * lag / rate_hz,
        "nrmse_shifted": nrmse(shifted, reference),
    }


def vector_scores(estimate: Array, reference: Array) -> Scores:
    """For two components, such as a hand force: r² = ½ tr(Σxx⁻¹ Σxy Σyy⁻¹ Σyx), and how the
    regression from the reference to the estimate turns and scales it.
    """
    covariance = np.cov(np.hstack([reference, estimate])[np.isfinite(reference).all(axis=1)].T)
    regression = covariance[2:, :2] @ np.linalg.pinv(covariance[:2, :2])
    back = covariance[:2, 2:] @ np.linalg.pinv(covariance[2:, 2:])
    turn = np.arctan2(regression[1, 0] - regression[0, 1], np.trace(regression))
    return {
        "r2": float(np.trace(regression @ back) / 2),
        "rotation_deg": float(np.degrees(turn)),
        "scale": float(np.sqrt(abs(np.linalg.det(regression)))),
    }


def mean_scores(runs: list[dict[str, Scores]]) -> dict[str, Scores]:
    """Each torque's scores, averaged over trials or folds."""
    return {
        torque: {key: float(np.mean([run[torque][key] for run in runs])) for key in scores}
        for torque, scores in runs[0].items()
    }
