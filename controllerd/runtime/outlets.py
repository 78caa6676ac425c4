"""The three LSL streams. liblsl sends from its own threads and drops a slow consumer's backlog."""

import json
import socket
from collections.abc import Sequence

from controllerd import __version__
from controllerd.errors import Failure
from controllerd.hal import Channel, Stream
from controllerd.hal.lsl_scope import configure_lsl
from controllerd.runtime.events import Marker
from controllerd.runtime.profile import Profile
from controllerd.runtime.tick import Controller
from controllerd.safety.state_machine import State

try:
    import pylsl
except RuntimeError as error:
    raise Failure("pylsl cannot find liblsl; install it, or point PYLSL_LIB at it") from error

BACKLOG_S = 10
MAX_ROWS = 200
"""In one push, so that catching up after a stall comes in short slices."""
XDF_UNITS = {
    "V": "volts",
    "rad": "radians",
    "rad/s": "radians/second",
    "rad/s2": "radians/second^2",
    "N": "newtons",
    "N.m": "newton-meters",
    "m": "meters",
    "s": "seconds",
    "1": "normalized",
}


def source_id(profile: Profile, stream: str) -> str:
    """The same after a restart, so that consumers reconnect by themselves."""
    return f"controllerd-{stream}:{profile.lsl.source or profile.name}@{socket.gethostname()}"


class RingOutlet:
    def __init__(self, outlet: pylsl.StreamOutlet, stream: Stream, columns: list[int]) -> None:
        self._outlet, self._stream, self._columns = outlet, stream, columns
        self._sent = 0
        self.dropped = 0

    def publish(self, until: int) -> None:
        oldest = max(self._sent, self._stream.written - len(self._stream.ring))
        self.dropped += oldest - self._sent
        self._sent = max(oldest, min(until, oldest + MAX_ROWS))
        if self._sent > oldest and self._outlet.have_consumers():
            rows = self._stream.rows(oldest, self._sent)
            self._outlet.push_chunk(rows.take(self._columns, axis=1), rows[:, -1].tolist())


class Outlets:
    def __init__(self, controller: Controller, simulated: bool) -> None:
        configure_lsl(controller.profile.lsl.scope)
        self._controller, self._simulated = controller, simulated
        emg, columns = controller.muscles.stream, controller.muscles.columns
        raw = [emg.channels[column] for column in columns]
        self._emg = RingOutlet(self._outlet("emg", "EMG", raw, emg.rate_hz), emg, columns)
        ticks = controller.telemetry
        control = self._outlet("control", "Control", ticks.channels, ticks.rate_hz)
        self._control = RingOutlet(control, ticks, list(range(len(ticks.channels))))
        self._events = self._outlet("events", "Markers", [Channel("event", "json")], 0.0)

    @property
    def dropped(self) -> int:
        return self._emg.dropped + self._control.dropped

    def publish(self) -> None:
        self._control.publish(self._controller.telemetry.written)
        self._emg.publish(self._controller.muscles.estimator.consumed)

    def mark(self, marker: Marker) -> None:
        text = json.dumps({"event": marker.event, **marker.details}, ensure_ascii=False)
        self._events.push_sample([text.encode(errors="replace")], marker.time)

    def _outlet(
        self, name: str, kind: str, channels: Sequence[Channel], rate_hz: float
    ) -> pylsl.StreamOutlet:
        profile = self._controller.profile
        form = pylsl.cf_double64 if rate_hz else pylsl.cf_string
        identity = source_id(profile, name)
        info = pylsl.StreamInfo(f"controllerd-{name}", kind, len(channels), rate_hz, form, identity)
        info.set_channel_labels([channel.name for channel in channels])
        info.set_channel_units([XDF_UNITS.get(c.unit, c.unit) for c in channels])
        info.set_channel_types([kind] * len(channels))
        about = info.desc().append_child("controllerd")
        about.append_child_value("version", __version__)
        about.append_child_value("profile", profile.name)
        about.append_child_value("simulated", json.dumps(self._simulated))
        about.append_child_value("states", ",".join(State))
        about.append_child_value("modes", ",".join(self._controller.supervisor.mode_names))
        try:
            return pylsl.StreamOutlet(info, max_buffered=BACKLOG_S)
        except RuntimeError:
            raise Failure("cannot open an LSL outlet; check that loopback is up") from None
