"""Joint state from encoder samples, whenever and however many arrive."""

import math
from collections.abc import Mapping

import numpy as np

from controllerd.compiled import Array, Records, kernel, records
from controllerd.dsp import kalman
from controllerd.hal import Channel, Rig, Stream, units
from controllerd.hal.moment import Moment
from controllerd.hal.signals import Signals
from controllerd.hal.stream import Cursor
from controllerd.loop.sensors import locate
from controllerd.steps import Step

MAX_GAP_S = 0.05
"""The estimate is carried no further than this past a sample."""
NOISE_BAND = 8
"""Steps within this many standard deviations of the noise are never taken for a jump."""


class Joints:
    """Gives `angle`, `velocity`, `acceleration` and, unfiltered, `encoder_speed`."""

    replay_state = ("encoders", "filters")

    def __init__(
        self, settings: kalman.Kalman, streams: Mapping[str, Stream], rig: Rig, signals: Signals
    ) -> None:
        places = locate(streams, [Channel(f"encoder.{j}", units.RADIAN) for j in rig.joints])
        own = list(dict.fromkeys(stream for stream, _ in places))
        noise, jerk = settings.variances
        self.encoders = records(
            len(places),
            stream=[own.index(stream) for stream, _ in places],
            column=[column for _, column in places],
            period=[1 / stream.rate_hz for stream, _ in places],
            noise_variance=noise,
            jerk_variance=jerk,
            consumed=0,
            last_angle=np.nan,
            last_time=-np.inf,
        )
        self.filters = kalman.kalman_states(len(places))
        groups = {
            "angle": units.RADIAN,
            "velocity": units.RADIAN_PER_SECOND,
            "acceleration": "rad/s2",
            "encoder_speed": units.RADIAN_PER_SECOND,
        }
        channels = [Channel(f"{g}.{j}", unit) for g, unit in groups.items() for j in rig.joints]
        out = signals.add_channels(channels).reshape(len(groups), len(rig.joints))
        if not rig.joints:
            for group, unit in groups.items():
                signals.add(group, unit, ())
        self.steps = [
            Step(_follow, signals.moment, s.cursor, s.ring, n, self.encoders, self.filters, out)
            for n, s in enumerate(own)
        ]

    def restart(self, joint: int) -> None:
        """Its encoder has a new zero, so the step to the next sample is no movement."""
        self.encoders["last_angle"][joint] = np.nan
        self.encoders["last_time"][joint] = -np.inf

    def expect_noise(self, noise_rad: Array) -> None:
        """In place of the profile's figure, for tools that measure each encoder's own."""
        self.encoders["noise_variance"] = noise_rad**2


@kernel
def _follow(
    moment: Moment,
    cursor: Cursor,
    ring: Array,
    stream: int,
    encoders: Records,
    states: Array,
    out: Array,
) -> None:
    written = cursor.seen
    for j in range(len(encoders)):
        encoder, state = encoders[j], states[j]
        if encoder.stream != stream:
            continue
        fastest = 0.0
        for n in range(max(int(encoder.consumed), written - len(ring)), written):
            angle, time = ring[n % len(ring), int(encoder.column)], ring[n % len(ring), -1]
            if not (abs(angle) < 1e6 and math.isfinite(time)):
                fastest = math.inf
                continue
            dt = max(time - encoder.last_time, encoder.period)
            if dt > MAX_GAP_S:
                kalman.restart(state, angle, encoder.noise_variance)
            else:
                kalman.update(state, angle, dt, encoder.noise_variance, encoder.jerk_variance)
            step = abs(angle - encoder.last_angle) - NOISE_BAND * math.sqrt(encoder.noise_variance)
            if step / dt > fastest:
                fastest = step / dt
            encoder.last_angle, encoder.last_time = angle, time
        encoder.consumed = written
        age = min(max(moment.now - encoder.last_time, 0.0), MAX_GAP_S)
        out[0, j] = state[0, 0] + age * state[0, 1]
        out[1, j], out[2, j], out[3, j] = state[0, 1], state[0, 2], fastest
