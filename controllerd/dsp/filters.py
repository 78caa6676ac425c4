"""Linear filters, one sample at a time."""

import math

import numpy as np

from controllerd.compiled import Array, kernel


@kernel
def run_sections(sos: Array, state: Array, first: int, last: int, x: float) -> float:
    """Pass `x` through sections `first` to `last`, in SciPy's transposed direct form II."""
    for s in range(first, last):
        y = sos[s, 0] * x + state[s, 0]
        state[s, 0] = sos[s, 1] * x - sos[s, 4] * y + state[s, 1]
        state[s, 1] = sos[s, 2] * x - sos[s, 5] * y
        x = y
    return x


def settled_state(sos: Array) -> Array:
    """What the sections hold after an input of 1 for ever."""
    state, x = np.zeros((len(sos), 2)), 1.0
    for held, (b0, b1, b2, _, a1, a2) in zip(state, sos, strict=True):
        y = x * (b0 + b1 + b2) / (1 + a1 + a2)
        held[:] = y - b0 * x, b2 * x - a2 * y
        x = y
    return state


@kernel
def settle(settled: Array, state: Array, x: float) -> None:
    """If the sections have seen only zeros, let `x` find them as if it had always been there."""
    if len(settled) and state[0, 0] == 0 and state[0, 1] == 0:
        for s in range(len(settled)):
            state[s, 0] = settled[s, 0] * x
            state[s, 1] = settled[s, 1] * x


@kernel
def lag_weights(dt: float, time_constant: float) -> tuple[float, float]:
    """For `lag`."""
    decay = math.exp(-dt / time_constant)
    return decay, (1 - decay) * time_constant / dt


@kernel
def lag(y: float, before: float, now: float, decay: float, ramp: float) -> float:
    """One step of a first-order lag, exact if the input runs straight from `before` to `now`.

    So the result hardly depends on the sample rate.
    """
    return now + decay * (y - before) - ramp * (now - before)
