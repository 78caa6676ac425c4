"""The highest of the usual loop rates that this machine holds. Linux only."""

from collections.abc import Callable
from typing import Any

from controllerd.errors import Failure

RATES_HZ = (100.0, 250.0, 500.0, 1000.0, 2000.0, 3000.0, 4000.0)


def search(
    rate_hz: float, holds: bool, problem_at: Callable[[float], str | None]
) -> dict[str, Any]:
    """Up from a rate that holds until one does not, or else down until one does.

    `problem_at` runs the daemon, and says why it did not hold that rate.
    """
    highest, tried = rate_hz if holds else None, []
    others = [other for other in RATES_HZ if other > rate_hz]
    if not holds:
        others = [other for other in reversed(RATES_HZ) if other < rate_hz]
    for other in others:
        try:
            problem = problem_at(other)
        except Failure as refusal:  # a bus may not carry that rate
            problem = str(refusal)
        tried.append({"rate_hz": other, "holds": problem is None, "problem": problem})
        if problem is None:
            highest = other
        if (problem is None) != holds:
            break
    return {"highest_rate_hz": highest, "other_rates": tried}
