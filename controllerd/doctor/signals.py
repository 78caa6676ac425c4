"""Verdicts on a few seconds of live signal."""

import math
from collections.abc import Collection, Iterator

import numpy as np
from scipy import signal

from controllerd.analysis.effort import rms
from controllerd.analysis.electrodes import MAX_MAINS_SHARE, NOTICEABLE_V, hum_hz, mains_share
from controllerd.compiled import Array
from controllerd.config.profile import Profile
from controllerd.doctor.finding import Finding
from controllerd.dsp.envelope import Envelope
from controllerd.dsp.quality import GOOD, MENDS, VERDICTS
from controllerd.dsp.rate import is_far
from controllerd.dsp.verdicts import judged_whole
from controllerd.errors import BadInput
from controllerd.hal import Channel, Stream, units
from controllerd.myoprocessors.model import Model

MAX_RATE_ERROR = 0.1


def check_stream(
    profile: Profile,
    name: str,
    stream: Stream,
    rows: Array,
    seconds: float,
    age_s: float,
    model: Model | None = None,
    unhomed: Collection[str] = (),
) -> Iterator[Finding]:
    if len(rows) < 2:
        yield Finding("fail", name, "no samples; check the device's power and settings")
        return
    only_emg = all(channel.name.startswith("emg.") for channel in stream.channels)
    key = "emg.max_age_ms" if only_emg else "safety.max_sensor_age_ms"
    limit = profile.emg.max_age_ms if only_emg else profile.safety.max_sensor_age_ms
    rate = len(rows) / seconds
    seen = f"{rate:.0f} Hz, up to {1000 * age_s:.1f} ms old"
    emg = _judge_emg(profile, model, stream, rows)
    wrong_rate = f"{seen}, not {stream.rate_hz:g} Hz; check its rate and link"
    if emg and is_far(_stamped_rate_hz(rows), stream.rate_hz) and is_far(rate, stream.rate_hz):
        yield Finding("fail", name, wrong_rate)
    elif not 1000 * age_s <= limit:
        yield Finding("fail", name, f"{seen}; find the delay, or raise {key} from {limit:g}")
    elif abs(rate / stream.rate_hz - 1) > MAX_RATE_ERROR:
        yield Finding("warn", name, wrong_rate)
    else:
        yield Finding("ok", name, seen)
    for channel, values in zip(stream.channels, rows.T, strict=False):
        if channel.name in unhomed and np.isfinite(values).all():
            yield Finding("warn", channel.name, "has no zero yet; `home` it once the daemon runs")
        else:
            yield emg.get(channel.name) or _check_sensor(profile, channel, values)


def _stamped_rate_hz(rows: Array) -> float:
    """As the loop measures it. Unlike a count in a short listen, bursts hardly change it."""
    span = rows[-1, -1] - rows[0, -1]
    return (len(rows) - 1) / span if span > 0 else math.inf


def _judge_emg(
    profile: Profile, model: Model | None, stream: Stream, rows: Array
) -> dict[str, Finding]:
    """By the loop's own chain and rules, with the model's levels if it suits this stream."""
    names = [channel.name for channel in stream.channels if channel.name.startswith("emg.")]
    if not names:
        return {}
    columns = {channel.name: n for n, channel in enumerate(stream.channels)}
    raw = stream.channels[columns[names[0]]].unit == units.VOLT
    chain = (model and model.chain) or profile.emg.chain
    own = [f"emg.{name}" for name in model.electrode_names] if model else []
    suits = model and sorted(own) == sorted(names) and (model.chain is not None) == raw
    try:
        if model and suits and chain.levels != "live":
            names, envelope = own, model.envelope(stream.rate_hz)
        else:
            fixed = chain.model_copy(update={"levels": "peak"})  # there is no time to learn them
            envelope = Envelope.uncalibrated(fixed if raw else None, stream.rate_hz, len(names))
    except BadInput as error:
        return {name: Finding("fail", name, str(error)) for name in names}

    samples = rows[:, [columns[name] for name in names]]
    monitors = profile.emg.quality.monitors(len(names), stream.rate_hz, raw)
    verdicts, artefacts = judged_whole(samples, envelope, monitors, stream.rate_hz)
    findings = {}
    for n, name in enumerate(names):
        if bad := verdicts[verdicts[:, n] != GOOD, n].tolist():
            verdict = VERDICTS[max(set(bad), key=bad.count)]
            findings[name] = Finding("fail", name, f"{verdict}; {MENDS[verdict]}")
        elif raw:
            findings[name] = _describe(name, samples[:, n], artefacts[:, n].sum(), stream.rate_hz)
        else:
            findings[name] = Finding("ok", name, f"{100 * samples[:, n].mean():.0f} % of MVC")
    return findings


def _describe(name: str, volts: Array, artefacts: int, rate_hz: float) -> Finding:
    """A channel that the loop would trust, which may still be worth mending."""
    hertz, power = signal.periodogram(volts, rate_hz, "hann")
    mains_hz = hum_hz(hertz, power)
    share = mains_share(hertz, power, mains_hz)
    size = rms(volts - volts.mean())
    seen = f"{1e6 * size:.0f} µV RMS, {100 * share:.0f} % mains"
    if share > MAX_MAINS_SHARE and size > NOTICEABLE_V:
        return Finding("warn", name, f"{seen} at {mains_hz} Hz; {MENDS['mains']}")
    if artefacts:
        return Finding(
            "warn", name, f"{seen}, artefacts blanked: {artefacts}; {MENDS['artefacts']}"
        )
    return Finding("ok", name, seen)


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
