"""From a chain's output to a share of maximal voluntary contraction (MVC)."""

from typing import Any

from pydantic import Field

from controllerd.compiled import kernel
from controllerd.settings import Settings

BOOST_KNEE = 0.15


class Drift(Settings):
    """Lets the rest level follow the electrode's noise floor.

    It starts at the lowest level of the first seconds. After that it moves only while the envelope
    is within `gate_mvc` of it, so a contraction held above that is never taken for rest.
    """

    learn_s: float = Field(3.0, ge=0, le=60)
    gate_mvc: float = Field(0.02, gt=0, le=0.2)
    max_mvc: float = Field(0.1, gt=0, le=0.5, description="A floor above this is a contraction")
    rise_s: float = Field(20.0, ge=1)
    fall_s: float = Field(0.5, ge=0.05)


@kernel
def normalise(how: Any, channel: Any, x: float) -> float:
    elapsed = how.count / how.rate_hz
    if elapsed < how.live_until:
        if elapsed >= how.live_from:
            channel.lowest, channel.highest = min(channel.lowest, x), max(channel.highest, x)
            channel.rest, channel.span = channel.lowest, channel.highest - channel.lowest
        return 0.0
    m = (x - channel.rest) / channel.span if channel.span > 0 else 0.0
    if how.max_drift > 0 and elapsed >= how.settle_s:
        m -= _follow_floor(how, channel, m, elapsed - how.settle_s)
    m = max(0.0, m)
    if how.boost:  # a gain of 2 for small values and 1 for large, smooth and always rising
        m *= 1 + 1 / (1 + (m / BOOST_KNEE) ** 2)
    return m


@kernel
def _follow_floor(how: Any, channel: Any, m: float, elapsed: float) -> float:
    m = max(m, 0.0)
    if elapsed < how.learn_s:
        channel.quietest = min(channel.quietest, m)
        channel.floor = channel.quietest if channel.quietest < how.max_drift else 0.0
    elif m < channel.floor + how.gate:
        lag = how.fall_s if m < channel.floor else how.rise_s
        channel.floor = min(
            channel.floor + (m - channel.floor) / (lag * how.rate_hz), how.max_drift
        )
    return channel.floor
