"""The newest reading of every sensor other than EMG, and how old it is."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from controllerd.compiled import Array, Indices, Records, kernel, records
from controllerd.errors import BadInput, listed
from controllerd.hal import Channel, Rig, Stream, units
from controllerd.hal.moment import Moment
from controllerd.hal.signals import Signals
from controllerd.hal.stream import Cursor
from controllerd.steps import Step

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
    replay_state = ("feeds",)

    def __init__(self, streams: Mapping[str, Stream], rig: Rig, signals: Signals) -> None:
        others = {
            name: [channel for channel in stream.channels if not channel.name.startswith(WITH_EMG)]
            for name, stream in streams.items()
        }
        self.channel_names = {name: [c.name for c in some] for name, some in others.items() if some}
        channels = [channel for some in others.values() for channel in some]
        channels.sort(key=lambda channel: channel.name.partition(".")[0])
        self._values = signals.add_channels(channels)
        ages = signals.add("age", units.SECOND, list(self.channel_names))
        self.streams = [streams[name] for name in self.channel_names]
        self._places = [
            np.array([(stream.channels.index(c), channels.index(c)) for c in some], np.int64)
            for stream, some in zip(self.streams, filter(None, others.values()), strict=True)
        ]
        self.feeds = records(
            len(self.streams),
            start_up_ticks=rig.ticks(START_UP_S),
            period=rig.period_s,
            written_before=0,
            waited=0,
        )
        self.steps = [
            Step(_read, signals.moment, self.feeds, n, s.cursor, s.ring, places, self._values, ages)
            for n, (s, places) in enumerate(zip(self.streams, self._places, strict=True))
        ]

    def wait_for_samples(self, reconnected: Sequence[Stream]) -> None:
        """What these streams hold so far counts for nothing, and they get time to start again."""
        for feed, stream, places in zip(self.feeds, self.streams, self._places, strict=True):
            if stream in reconnected:
                feed["written_before"] = stream.seen
                self._values[places[:, 1]] = 0.0
        self.feeds["waited"] = 0

    @property
    def ready(self) -> bool:
        feeds = zip(self.streams, self.feeds["written_before"], strict=True)
        return all(stream.seen > before for stream, before in feeds)


@kernel
def _read(
    moment: Moment,
    feeds: Records,
    index: int,
    cursor: Cursor,
    ring: Array,
    places: Indices,
    values: Array,
    ages: Array,
) -> None:
    feed = feeds[index]
    feed.waited += 1 + moment.missed
    if cursor.seen > feed.written_before:
        newest = (cursor.seen - 1) % len(ring)
        for n in range(len(places)):
            values[places[n, 1]] = ring[newest, places[n, 0]]
        ages[index] = moment.now - ring[newest, -1]
    elif moment.is_on:  # a motor cannot wait for a sensor to start
        ages[index] = math.inf
    else:
        ages[index] = max(0.0, feed.waited - feed.start_up_ticks) * feed.period
