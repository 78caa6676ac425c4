"""Second-order sections, one sample at a time."""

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
