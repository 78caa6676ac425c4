"""The newest reading of every sensor other than EMG, and how old it is."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from controllerd.compiled import Array, Indices, kernel
from controllerd.errors import BadInput, listed
from controllerd.hal import Channel, Rig, Stream, units
from controllerd.hal.signals import Signals

WITH_EMG = ("emg.", "pose.")
"""These go to the myoprocessor. A pose is an angle that was recorded beside the EMG."""
START_UP_S = 5.0
"""A sensor gets this long to deliver its first sample, while the outputs are off."""


def locate(streams: Mapping[str, Stream], wanted: Sequence[Channel]) -> list[tuple[Stream, int]]:
    """The stream and column of each channel, refusing any that is absent or in another unit."""
    given = {
        channel.name: (stream, column)
        for stream in streams.values()
        for column, channel in enumerate(stream.channels)
    }
    if absent := [channel.name for channel in wanted if channel.name not in given]:
        raise BadInput(
            f"no device gives {listed(absent)}; add one under [devices], or use --sim or --play"
        )
    for channel in wanted:
        stream, column = given[channel.name]
        if (unit := stream.channels[column].unit) != channel.unit:
            raise BadInput(
                f"{channel.name} comes in {unit!r}, where {channel.unit!r} is needed; "
                "mend the device's unit"
            )
    return [given[channel.name] for channel in wanted]


class Sensors:
    not_state = ("channel_names", "_feeds")

    def __init__(self, streams: Mapping[str, Stream], rig: Rig, signals: Signals) -> None:
        others = {
            name: [channel for channel in stream.channels if not channel.name.startswith(WITH_EMG)]
            for name, stream in streams.items()
        }
        self.channel_names = {name: [c.name for c in some] for name, some in others.items() if some}
        channels = [channel for some in others.values() for channel in some]
        channels.sort(key=lambda channel: channel.name.partition(".")[0])
        self._values = signals.add_channels(channels)
        self._ages = signals.add("age", units.SECOND, list(self.channel_names))
        self._feeds = []
        for name in self.channel_names:
            places = [(streams[name].channels.index(c), channels.index(c)) for c in others[name]]
            self._feeds.append((streams[name], np.array(places, np.int64)))
        self._start_up_ticks, self._period = rig.ticks(START_UP_S), rig.period_s
        self._written_before = [0] * len(self._feeds)
        self._waited = 0
        _newest(np.zeros((1, 1)), 1, np.empty((0, 2), np.int64), self._values)  # compiles it

    def wait_for_samples(self, reconnected: Sequence[Stream]) -> None:
        """What these streams hold so far counts for nothing, and they get time to start again."""
        for index, (stream, places) in enumerate(self._feeds):
            if stream in reconnected:
                self._written_before[index] = stream.seen
                self._values[places[:, 1]] = 0.0
        self._waited = 0

    @property
    def streams(self) -> list[Stream]:
        return [stream for stream, _ in self._feeds]

    @property
    def ready(self) -> bool:
        feeds = zip(self._feeds, self._written_before, strict=True)
        return all(stream.seen > before for (stream, _), before in feeds)

    def update(self, now: float, missed: int, outputs_on: bool) -> None:
        self._waited += 1 + missed
        for index, (stream, places) in enumerate(self._feeds):
            if stream.seen > self._written_before[index]:
                self._ages[index] = now - _newest(stream.ring, stream.seen, places, self._values)
            elif outputs_on:  # a motor cannot wait for a sensor to start
                self._ages[index] = math.inf
            else:
                self._ages[index] = max(0, self._waited - self._start_up_ticks) * self._period


@kernel
def _newest(ring: Array, written: int, places: Indices, values: Array) -> float:
    row = ring[(written - 1) % len(ring)]
    for n in range(len(places)):
        values[places[n, 1]] = row[places[n, 0]]
    return row[-1]
