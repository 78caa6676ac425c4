"""Any numeric LSL stream: EMG from a bridge, a force plate, motion capture."""

import math
from typing import Any, Self

from pydantic import Field, model_validator

from controllerd import hal
from controllerd.hal import (
    DeviceError,
    Driver,
    Feed,
    Rig,
    Scaled,
    clock,
    explained,
    listed,
    suggest,
)
from controllerd.hal.liblsl import pylsl
from controllerd.hal.lsl_scope import configure_lsl
from controllerd.hal.units import to_si

BACKLOG_S = 1
IRREGULAR_RATE_HZ = 100
"""What liblsl takes a stream with no nominal rate to have, when it sizes a buffer."""
SEARCH_S = 1.0
"""How long to listen for a second stream that fits. liblsl asks this machine's only after 0.5 s."""
CLOCK_RETRY_S = 2.0
"""When too few clock probes are answered in time, liblsl tries again this much later."""


class Column(Scaled):
    source: str | int | None = Field(
        None, description="A label or a number from 1; by default `channel`"
    )


class LslInlet(Driver):
    """Samples keep their source's time stamps, moved onto this machine's clock."""

    class Settings(hal.Settings):
        name: str | None = None
        source_id: str | None = None
        rate_hz: float = Field(gt=0)
        inputs: list[Column] = Field(min_length=1)
        wait_s: float = Field(5.0, gt=0, le=30)
        delay_ms: float = Field(0.0, ge=0, description="Beyond what the time stamps show")

        @model_validator(mode="after")
        def _names_a_stream(self) -> Self:
            if not (self.name or self.source_id):
                raise ValueError("give the stream's name or source_id")
            if "'" in f"{self.name}{self.source_id}":
                raise ValueError("LSL cannot search for a name with an apostrophe; rename it")
            return self

    def __init__(self, settings: Settings, rig: Rig) -> None:
        self._settings = settings
        self._feed = Feed("inlet", settings.inputs, settings.rate_hz, settings.delay_ms)
        self.streams = [self._feed.stream]
        self._most = int(2 * BACKLOG_S * settings.rate_hz) + 1  # so one pull always empties it
        self._inlet: Any = None

    def open(self) -> None:
        configure_lsl("machine")  # unless the profile has chosen already
        wait, found = self._settings.wait_s, self._find()
        backlog_s = BACKLOG_S
        if not found.nominal_srate():
            backlog_s = math.ceil(BACKLOG_S * self._settings.rate_hz / IRREGULAR_RATE_HZ)
        inlet = pylsl.StreamInlet(
            found,
            backlog_s,
            recover=False,
            processing_flags=pylsl.proc_clocksync,
            as_numpy=True,
        )
        with explained("the LSL stream", "check its computer and firewall", RuntimeError):
            self._columns = self._check(inlet.info(wait))
            inlet.time_correction(wait + CLOCK_RETRY_S)  # later ones run in the background
            inlet.open_stream(wait)
        self._offset, self._inlet = clock() - pylsl.local_clock(), inlet

    def read(self, now: float) -> None:
        with explained("the LSL stream", "start its source again", RuntimeError):
            rows, stamps = self._inlet.pull_chunk(0.0, self._most)
        if len(stamps):
            ahead = stamps[-1] + self._offset - clock()
            if not ahead < BACKLOG_S:
                raise DeviceError(
                    "the LSL stream is stamped in the future; use local_clock() there"
                )
            self._feed.push_at(
                rows.take(self._columns, axis=1), min(now, stamps[-1] + self._offset)
            )

    def close(self) -> None:
        inlet, self._inlet = self._inlet, None
        if inlet:
            inlet.close_stream()

    def _find(self) -> Any:
        wanted = {"name": self._settings.name, "source_id": self._settings.source_id}
        query = " and ".join(f"{key}='{value}'" for key, value in wanted.items() if value)
        found = pylsl.resolve_bypred(query, 1, self._settings.wait_s)
        if not found:
            raise DeviceError(
                f"no LSL stream has {query}; start it and, if it is on another machine, "
                'set lsl.scope = "lab"'
            )
        streams = {s.uid(): s for s in found + pylsl.resolve_bypred(query, 2, SEARCH_S)}
        if len(streams) > 1:
            sources = sorted(f"{s.source_id()!r} on {s.hostname()}" for s in streams.values())
            raise DeviceError(
                f"several LSL streams have {query}; pick one by source_id: {listed(sources)}"
            )
        return found[0]

    def _check(self, info: Any) -> list[int]:
        """Where each input is in the stream."""
        if info.channel_format() == pylsl.cf_string:
            raise DeviceError("the LSL stream holds text; choose a numeric one")
        rate = info.nominal_srate()
        if rate and abs(rate / self._settings.rate_hz - 1) > 1e-3:
            raise DeviceError(f"the LSL stream runs at {rate:g} Hz; set rate_hz to that")
        count, described = info.channel_count(), _described(info)
        labels = [label for label, _ in described]
        columns = []
        for wanted in self._settings.inputs:
            source = wanted.channel if wanted.source is None else wanted.source
            column = _column(source, labels, count)
            unit = described[column][1] if column < len(described) else ""
            declared = to_si(unit)
            if declared and wanted.scale == 1 and declared != to_si(wanted.unit):
                raise DeviceError(f"{source!r} is in {unit!r}; give that as its unit")
            columns.append(column)
        return columns


def _described(info: Any) -> list[tuple[str, str]]:
    """Each channel's label and unit. pylsl's own readers print to stdout if any is missing."""
    described, channel = [], info.desc().child("channels").child("channel")
    while not channel.empty():
        described.append((channel.child_value("label"), channel.child_value("unit")))
        channel = channel.next_sibling("channel")
    return described


def _column(source: str | int, labels: list[str], count: int) -> int:
    by_number = f"give a number from 1 to {count} as its source"
    if isinstance(source, int):
        if not 1 <= source <= count:
            raise DeviceError(f"the LSL stream has no channel {source}; {by_number}")
        return source - 1
    if source not in labels:
        advice = suggest(source, filter(None, labels)) if any(labels) else by_number
        raise DeviceError(f"the LSL stream has no channel {source!r}; {advice}")
    if labels.count(source) > 1:
        raise DeviceError(f"the LSL stream has several channels {source!r}; {by_number}")
    if len(labels) != count:
        raise DeviceError(
            f"the LSL stream has {count} channels and describes {len(labels)}, "
            f"so {source!r} could be any; {by_number}"
        )
    return labels.index(source)
