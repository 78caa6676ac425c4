"""A recording of the daemon: by `record`, or by LabRecorder from its streams."""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from controllerd.compiled import Array
from controllerd.errors import BadInput
from controllerd.files import xdf
from controllerd.files.span import WHOLE, Span, empty_span, split_span
from controllerd.files.xdf_stream import Info, Stream
from controllerd.hal import Channel, units
from controllerd.hal.trace import Trace
from controllerd.recording.format import (
    CONTROL,
    EMG,
    EVENTS,
    FORMAT_VERSION,
    JOURNAL,
    Event,
    parse_event,
)


@dataclass(frozen=True)
class Layout:
    number: int
    channels: list[Channel]
    rate_hz: float
    source: str
    """For an input: its device and stream."""


@dataclass(frozen=True)
class Header:
    """What a recording says of itself. Reading it is quick, however long the recording."""

    path: Path
    about: dict[str, str]
    layouts: dict[str, Layout]
    span: Span = WHOLE
    """From `FILE@FROM:TO`. Only what lies within it is handed out."""

    @classmethod
    def read(cls, path: Path) -> "Header":
        path, span = split_span(path)
        infos = {xdf.text(info, "name"): info for info in xdf.headers(path)}
        try:
            keys = infos[CONTROL]["desc"][0]["controllerd"][0]
        except (TypeError, LookupError):
            raise BadInput(
                f"{path} has no {CONTROL} stream; name a recording of the daemon"
            ) from None
        about = {key: xdf.text(keys, key) for key in keys}
        if (version := about.get("format_version", "1")) != str(FORMAT_VERSION):
            raise BadInput(
                f"{path} is a recording of format version {version:.20}, and this release reads "
                f"version {FORMAT_VERSION}; upgrade controllerd"
            )
        si = {spelt: unit for unit, spelt in units.XDF_NAMES.items()}
        layouts = {
            name: Layout(
                info["stream_id"],
                [Channel(label, si.get(unit, unit)) for label, unit in xdf.channels_of(info)],
                float(xdf.text(info, "nominal_srate") or 0),
                xdf.text(info, "desc", "controllerd", "source"),
            )
            for name, info in infos.items()
        }
        return cls(path, about, layouts, span)

    def setup(self, part: str) -> Any:
        """The `profile` or the `model` as the recording began, or None."""
        try:
            return json.loads(self.about.get(f"{part}_json") or "null")
        except ValueError:
            raise BadInput(f"the {part} in {self.path} is damaged; use a copy") from None

    def scan(
        self, on_samples: Callable[[str, Trace], None], on_event: Callable[[str, Event], None]
    ) -> None:
        """Every chunk in the file's order, in little memory."""

        def take(info: Info, time: Array, values: Any) -> None:
            name = xdf.text(info, "name")
            if self.span != WHOLE:
                kept = np.flatnonzero(self.span.holds(time))
                time = time[kept]
                values = (
                    values[kept] if isinstance(values, np.ndarray) else [values[n] for n in kept]
                )
            if name in (EVENTS, JOURNAL):
                for stamp, (marker, *_) in zip(time.tolist(), values, strict=True):
                    on_event(name, parse_event(marker) | {"time": stamp})
            elif (
                (layout := self.layouts.get(name))
                and layout.rate_hz
                and np.size(values)
                and isinstance(values, np.ndarray)
            ):
                on_samples(name, Trace(layout.channels, layout.rate_hz, time, values))

        xdf.scan(self.path, take)

    def events(self, span: Span | None = None) -> list[Event]:
        """Alone, which is far quicker than `scan`. By default, those of its own span."""
        stream = self._streams.get(EVENTS)
        markers = stream.markers() if stream and not stream.is_numeric else []
        start_s, end_s = span or self.span
        return [
            parse_event(marker) | {"time": stamp}
            for stamp, (marker, *_) in markers
            if start_s <= stamp <= end_s
        ]

    def pieces(self, name: str, span: Span = WHOLE) -> Iterator[Trace]:
        """One stream alone, a few megabytes at a time, where that span meets its own."""
        if not (stream := self._streams.get(name)) or not stream.is_numeric:
            return
        layout = self.layouts[name]
        stamps, values = stream.blocks()
        both = Span(max(span.start_s, self.span.start_s), min(span.end_s, self.span.end_s))
        for rows in values.pieces(both.rows(stamps)):
            samples = values.read(range(stream.width), rows)
            yield Trace(layout.channels, layout.rate_hz, stamps.column(0, rows), samples)

    def ends_s(self) -> tuple[float, float] | None:
        """The times of the first and last ticks. A span that holds none is refused."""
        stamps = self._streams[CONTROL].blocks()[0]
        rows = self.span.rows(stamps)
        is_empty = rows.start == rows.stop
        if not len(stamps):
            return None
        ends = (0, len(stamps) - 1) if is_empty else (rows.start, rows.stop - 1)
        first_s, last_s = (float(stamps.column(0, slice(row, row + 1))[0]) for row in ends)
        if is_empty:
            raise empty_span(Path(f"{self.path}@{self.span}"), first_s, last_s)
        return first_s, last_s

    @cached_property
    def _streams(self) -> dict[str, Stream]:
        numbers = {layout.number: name for name, layout in self.layouts.items()}
        found = {stream.info["stream_id"]: stream for stream in xdf.streams(self.path)}
        return {name: found[number] for number, name in numbers.items()}


@dataclass(frozen=True)
class Session:
    """A whole recording in memory, in SI units and on one clock."""

    header: Header = field(repr=False)
    streams: dict[str, Trace] = field(repr=False)
    events: list[Event] = field(repr=False)

    @property
    def control(self) -> Trace:
        """One sample a tick."""
        return self.streams[CONTROL]

    @property
    def emg(self) -> Trace:
        """Raw."""
        return self.streams[EMG]

    @property
    def profile(self) -> dict[str, Any] | None:
        return self.header.setup("profile")

    @property
    def model(self) -> dict[str, Any] | None:
        return self.header.setup("model")


def load_session(path: Path, since: float = -np.inf) -> Session:
    header, events = Header.read(path), []
    if header.span != WHOLE:
        header.ends_s()
    parts = {
        name: [Trace(s.channels, s.rate_hz, np.empty(0), np.empty((0, len(s.channels))))]
        for name, s in header.layouts.items()
        if s.rate_hz
    }
    header.scan(
        lambda name, trace: parts[name].append(trace) if trace.time[-1] >= since else None,
        lambda name, event: events.append(event) if name == EVENTS else None,
    )
    return Session(header, {name: Trace.joined(some) for name, some in parts.items()}, events)
