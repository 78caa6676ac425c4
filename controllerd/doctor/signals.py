"""Verdicts on a few seconds of live signal."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import signal

from controllerd.analysis.effort import rms
from controllerd.analysis.electrodes import MAX_MAINS_SHARE, MENDS, NOTICEABLE_V, mains_share
from controllerd.compiled import Array
from controllerd.config.profile import Profile
from controllerd.doctor.finding import Finding
from controllerd.dsp.quality import GOOD, VERDICTS, judge
from controllerd.hal import Channel, Stream, units

MAX_RATE_ERROR = 0.1


def check_stream(
    profile: Profile, name: str, stream: Stream, rows: Array, seconds: float, age_s: float
) -> Iterator[Finding]:
    if len(rows) < 2:
        yield Finding("fail", name, "no samples; check the device's power and settings")
        return
    only_emg = all(channel.name.startswith("emg.") for channel in stream.channels)
    key = "emg.max_age_ms" if only_emg else "safety.max_sensor_age_ms"
    limit = profile.emg.max_age_ms if only_emg else profile.safety.max_sensor_age_ms
    rate = len(rows) / seconds
    seen = f"{rate:.0f} Hz, up to {1000 * age_s:.1f} ms old"
    if not 1000 * age_s <= limit:
        yield Finding("fail", name, f"{seen}; find the delay, or raise {key} from {limit:g}")
    elif abs(rate / stream.rate_hz - 1) > MAX_RATE_ERROR:
        yield Finding("warn", name, f"{seen}, not {stream.rate_hz:g} Hz; check its rate and link")
    else:
        yield Finding("ok", name, seen)
    for channel, values in zip(stream.channels, rows.T, strict=False):
        if channel.name.startswith("emg."):
            yield _check_emg(profile, channel, values, stream.rate_hz)
        else:
            yield _check_sensor(profile, channel, values)


def _check_emg(profile: Profile, channel: Channel, values: Array, rate_hz: float) -> Finding:
    raw = channel.unit == units.VOLT
    (monitor,) = profile.emg.quality.monitors(1, rate_hz, raw)
    for value in values:  # by the loop's own rules
        judge(monitor, value, 0.0 if raw else value)
        if monitor["verdict"] != GOOD:
            verdict = VERDICTS[int(monitor["verdict"])]
            return Finding("fail", channel.name, f"{verdict}; {MENDS[verdict]}")
    if not raw:
        return Finding("ok", channel.name, f"{100 * values.mean():.0f} % of MVC")
    hertz, power = signal.periodogram(values, rate_hz, "hann")
    share = mains_share(hertz, power, profile.emg.chain.mains_hz)
    size = rms(values - values.mean())
    seen = f"{1e6 * size:.0f} µV RMS, {100 * share:.0f} % mains"
    if share > MAX_MAINS_SHARE and size > NOTICEABLE_V:
        return Finding("warn", channel.name, f"{seen}; {MENDS['mains']}")
    return Finding("ok", channel.name, seen)


def _check_sensor(profile: Profile, channel: Channel, values: Array) -> Finding:
    if not np.isfinite(values).all():
        return Finding("fail", channel.name, "not always a number; check the sensor")
    group, _, member = channel.name.partition(".")
    low, high, unit = -math.inf, math.inf, channel.unit
    mend = "check its `sign`, `scale` and `zero`"
    if group == "encoder" and member in profile.joints:
        joint, values, unit = profile.joints[member], np.degrees(values), "deg"
        low, high = joint.min_angle_deg, joint.max_angle_deg
    elif channel.name == "switch.stop":
        low, high, mend = -0.5, 0.5, "release the stop button"
    elif limit := profile.safety.limits.get(channel.name) or profile.safety.limits.get(group):
        low, high = limit.span
    seen = f"{values.min():.4g} to {values.max():.4g} {unit}"
    if low <= values.min() and values.max() <= high:
        return Finding("ok", channel.name, seen)
    return Finding("fail", channel.name, f"{seen}, outside {low:g} to {high:g}; {mend}")
