"""Notices EMG that comes at another rate than it states, which shifts every filter."""

import math

from numba.extending import register_jitable

from controllerd.compiled import Shared, kernel, shared

MAX_RATE_ERROR = 0.15
WINDOW_S, WINDOWS = 0.5, 4


@shared
class RateCheck(Shared):
    stated_hz: float
    measured_hz: float
    wrong: bool
    since: float
    count: int
    against: int
    """Windows in a row that speak against `wrong` as it stands."""


def rate_check(stated_hz: float) -> RateCheck:
    return RateCheck(stated_hz=stated_hz, measured_hz=stated_hz, since=-math.inf)


@register_jitable  # type: ignore[untyped-decorator]
def is_far(measured_hz: float, stated_hz: float) -> bool:
    return abs(measured_hz / stated_hz - 1) > MAX_RATE_ERROR


@kernel
def check_rate(check: RateCheck, count: int, newest_time: float) -> None:
    """`count` samples have come so far, and the last was acquired at `newest_time`.

    It counts samples between their own time stamps, so bursts and late ticks do not matter.
    A gap spoils only one window, and it takes `WINDOWS` in a row to change the verdict.
    """
    elapsed = newest_time - check.since
    if not elapsed >= WINDOW_S:
        return
    if math.isfinite(elapsed):
        _weigh(check, (count - check.count) / elapsed)
    check.since = newest_time
    check.count = count


@kernel
def _weigh(check: RateCheck, measured_hz: float) -> None:
    far = is_far(measured_hz, check.stated_hz)
    changed_side = (measured_hz > check.stated_hz) != (check.measured_hz > check.stated_hz)
    if far == check.wrong:
        check.against = 0
    elif far and changed_side:  # jitter in the stamps makes one window fast, the next slow
        check.against = 1
    else:
        check.against += 1
    if far:
        check.measured_hz = measured_hz
    if check.against >= WINDOWS:
        check.wrong = far
        check.against = 0
