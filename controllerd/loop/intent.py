"""Whether to believe the EMG, and the model's outputs as the rig's signals."""

import math

from controllerd.compiled import Array, Indices, Shared, kernel, shared
from controllerd.dsp.rate import RateCheck, check_rate
from controllerd.hal.moment import Moment
from controllerd.loop.estimator import Progress


@shared
class Trust(Shared):
    share: float
    """Of the estimate in the intent. It rises by `fade_step` a tick, and drops to 0 at once."""
    fade_step: float
    max_age: float
    screens: bool
    is_stale: bool
    is_good: bool
    loads: int
    """How many models there have been."""


@kernel
def weigh(
    moment: Moment, trust: Trust, progress: Progress, rate: RateCheck, torques: Array, health: Array
) -> None:
    """The one verdict on the EMG. `health` is the signals `emg_ok` and `emg_age`."""
    if trust.screens:
        check_rate(rate, progress.consumed, progress.newest_time)
    age = moment.now - progress.newest_time
    trust.is_stale = not age <= trust.max_age
    good = progress.all_good and not trust.is_stale and not rate.wrong
    for n in range(len(torques)):
        good = good and math.isfinite(torques[n])
    trust.share = min(1.0, trust.share + trust.fade_step) if good else 0.0
    trust.is_good = good
    health[0] = good
    health[1] = age if progress.consumed else 0.0


@kernel
def share_out(
    trust: Trust,
    envelopes: Array,
    muscle_places: Indices,
    envelope: Array,
    torques: Array,
    torque_places: Indices,
    estimate: Array,
    held: Array,
    intent: Array,
) -> None:
    for n in range(len(muscle_places)):
        envelope[muscle_places[n]] = envelopes[0, n]
    for n in range(len(torque_places)):
        estimate[torque_places[n]] = torques[n] if math.isfinite(torques[n]) else 0.0
    for j in range(len(intent)):
        _fade_in(estimate[j], trust.share, held, intent, j)


@kernel
def pick(trust: Trust, values: Array, places: Indices, held: Array, out: Array) -> None:
    """A place of −1 gives 0."""
    for n in range(len(places)):
        value = values[places[n]] if places[n] >= 0 and math.isfinite(values[places[n]]) else 0.0
        _fade_in(value, trust.share, held, out, n)


@kernel
def _fade_in(value: float, share: float, held: Array, out: Array, n: int) -> None:
    if share > 0:
        out[n] = (1 - share) * held[n] + share * value
    else:
        held[n] = out[n]
