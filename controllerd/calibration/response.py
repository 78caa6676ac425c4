"""How quickly an estimate follows a sudden effort. A wearer feels that more than a score."""

from collections.abc import Callable, Iterator

import numpy as np
import scipy

from controllerd.calibration.predict import run
from controllerd.compiled import Array
from controllerd.dsp.chain import Chain
from controllerd.myoprocessors.base import Myoprocessor, Problem
from controllerd.myoprocessors.model import Finding

RATE_HZ = 200
HELD = 3 * RATE_HZ
EFFORTS = 10
RIG_DELAY_MS = 150.0
"""About that of the published chain, with which the shipped gains were tuned."""
SLOW_MS = 250


def response_ms(
    chain: Chain | None, made: Callable[[float], Myoprocessor], problem: Problem
) -> int:
    """Until half of the torque has come, or has gone again if that takes longer.

    It is the median over some of the trials' strong efforts. `made` gives a new model at a rate.
    """
    envelopes, angles, torques = problem.measured()
    strength = np.linalg.norm(torques / np.ptp(torques, axis=0), axis=1)
    ranks = (np.linspace(0.5, 0.95, EFFORTS) * len(torques)).astype(int)
    pulse, times = _envelope_of_a_pulse(chain)[:, None], []
    for row in np.argsort(strength)[ranks]:
        held = np.tile(angles[row], (len(pulse), 1))
        estimate = run(made(RATE_HZ), pulse * envelopes[row], held, torques.shape[1])
        change = estimate - estimate[0]
        rise, fall = np.split((change @ change[HELD])[1:], 2)
        times.append(max(np.argmax(rise >= rise[-1] / 2), np.argmax(fall <= rise[-1] / 2)))
    return round(1000 * float(np.median(times)) / RATE_HZ)


def _envelope_of_a_pulse(chain: Chain | None) -> Array:
    """One sample of rest, an effort of 1, and rest again."""
    pulse = np.r_[0.0, np.ones(HELD), np.zeros(HELD)]
    if chain is None:
        return pulse
    if chain.feature != "rectify":
        size = max(1, round(chain.window_ms / 1000 * RATE_HZ))
        pulse = np.convolve(pulse, np.ones(size) / size)[: len(pulse)]
    if chain.low_pass_hz and chain.feature != "fir":
        cutoff = min(chain.low_pass_hz, 0.4 * RATE_HZ)
        sos = scipy.signal.butter(chain.low_pass_order, cutoff, fs=RATE_HZ, output="sos")
        pulse = scipy.signal.sosfilt(sos, pulse)
    return pulse.clip(0)


def slow(response_ms: float, max_delay_ms: float | None) -> Iterator[Finding]:
    takes = f"it takes {response_ms:.0f} ms to follow a sudden change of effort"
    if max_delay_ms and response_ms > max_delay_ms:
        detail = f"{takes}, over the {max_delay_ms:g} ms allowed; choose a quicker chain"
        yield Finding(check="over_delay", detail=detail)
    elif response_ms > SLOW_MS:
        detail = f"{takes}; for a robot, fit `auto` with --max-delay-ms {RIG_DELAY_MS:g}"
        yield Finding(check="slow", detail=detail)
