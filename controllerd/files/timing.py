"""The rate of a row of time stamps, and how to make it even."""

import numpy as np

from controllerd.compiled import Array

BRIDGED_S = 0.05
"""A log may always pause this long without it being a gap."""
BURST_S = 0.25
"""The longest that a link holds samples back, to pass them on together."""


def is_even(time: Array, jitter_s: float = 0.0) -> bool:
    """Stamps that were rounded to a few decimals stray by up to a sample."""
    rate = (len(time) - 1) / (time[-1] - time[0])
    stray = (time - time[0]) * rate - np.arange(len(time))
    worst = np.diff(stray).max()
    if not jitter_s:
        worst = max(worst, np.abs(stray).max())
    return bool(worst <= 1.5 + jitter_s * rate)


def mean_rate(time: Array) -> float:
    """A whole number, if the stamps are too coarse to say otherwise."""
    span = float(time[-1] - time[0])
    rate = (len(time) - 1) / span
    stamp_error = max(0.01, float(np.ptp(np.diff(time))) * rate)
    is_whole = round(rate) > 0 and abs(rate - round(rate)) * span <= min(stamp_error, 1.01)
    return float(round(rate)) if is_whole else rate


def longest_step(steps: Array) -> float:
    """Any longer one is a gap."""
    limit = max(5 * float(np.median(steps[steps > 0])), BRIDGED_S)
    longer = steps[steps > limit]
    comes_in_bursts = len(longer) >= max(10, 0.01 * len(steps)) and np.median(longer) <= BURST_S
    return 3 * float(np.median(longer)) if comes_in_bursts else limit


def usual_rate(time: Array) -> float | None:
    """Of any clock: gaps, lost samples and steps back are left out."""
    time = time[np.isfinite(time)]
    steps = np.diff(time)
    if not (steps > 0).any():
        return None
    if steps.min() >= 0 and is_even(time):
        return mean_rate(time)
    steps = steps[(steps >= 0) & (steps <= longest_step(steps))]
    middle = np.median(steps)
    ordinary = steps[np.abs(steps - middle) < 0.45 * middle]
    only_lost_some = middle > 0 and len(ordinary) > 0.9 * len(steps)
    return float(1 / (ordinary if only_lost_some else steps).mean())


def resampled(time: Array, values: Array, rate_hz: float) -> tuple[Array, Array]:
    """On an even clock, by linear interpolation, with NaN in each gap."""
    steps = np.diff(time)
    gaps = np.flatnonzero(steps > longest_step(steps))
    in_bursts = np.median(steps) < 0.25 / rate_hz
    line = np.linspace(time[0], time[-1], len(time))
    if in_bursts and not gaps.size and np.ptp(time - line) <= 2 * BURST_S:
        return line, values  # they were taken evenly, and stamped as they arrived

    # Samples that share a stamp are spread over the time since the stamp before.
    is_last = np.r_[steps > (0.25 / rate_hz if in_bursts else 0), True]
    is_last[[0, *(gaps + 1)]] = True
    taken = np.interp(np.arange(len(time)), np.flatnonzero(is_last), time[is_last])
    even = time[0] + np.arange(int((time[-1] - time[0]) * rate_hz + 1e-6) + 1) / rate_hz
    out = np.column_stack([np.interp(even, taken, column) for column in values.T])
    blank_gaps(out, even, time, gaps)
    return even, out


def blank_gaps(values: Array, at: Array, time: Array, gaps: np.ndarray) -> None:
    """`values` were interpolated `at` these times; `gaps` are the steps of `time` not to bridge."""
    for gap in gaps:
        first = np.searchsorted(at, time[gap], "right")
        values[first : np.searchsorted(at, time[gap + 1])] = np.nan
