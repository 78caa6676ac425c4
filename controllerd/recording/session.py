"""A recording of the daemon: by `record`, or by LabRecorder from its streams."""

import json
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from controllerd.compiled import Array
from controllerd.errors import BadInput
from controllerd.files import xdf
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

    @classmethod
    def read(cls, path: Path) -> "Header":
        streams = xdf.load(path, True, **xdf.AS_STORED)
        infos = {xdf.text(stream["info"], "name"): stream["info"] for stream in streams}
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
        return cls(path, about, layouts)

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

        def take(info: xdf.Info, time: Array, values: Any) -> None:
            name = xdf.text(info, "name")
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

    def events(self) -> list[Event]:
        """Alone, which is far quicker than `scan`."""
        if EVENTS not in self.layouts:
            return []
        streams = xdf.load(self.path, select_streams=[self.layouts[EVENTS].number], **xdf.AS_STORED)
        return [
            parse_event(marker) | {"time": stamp}
            for stream in streams
            for stamp, (marker, *_) in zip(
                stream["time_stamps"].tolist(), stream["time_series"], strict=True
            )
        ]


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
