"""Linear filters, one sample at a time."""

import math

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
