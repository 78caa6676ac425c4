"""Publishing on LSL. liblsl sends from its own threads and drops a slow consumer's backlog."""

import socket
from collections.abc import Mapping, Sequence

from controllerd.config.profile import Profile
from controllerd.errors import Failure
from controllerd.hal import Channel, Stream, clock, units
from controllerd.hal.liblsl import pylsl

BACKLOG_S = 10
MAX_ROWS = 200
"""In one push, so that catching up after a stall comes in short slices."""


def source_id(profile: Profile, stream: str) -> str:
    """The same after a restart, so that consumers reconnect by themselves."""
    return f"controllerd-{stream}:{profile.lsl.source or profile.name}@{socket.gethostname()}"


def lsl_clock_offset() -> float:
    """On Linux the two clocks are one, and an estimate would only add its error."""
    offset = float(pylsl.local_clock() - clock())
    return offset if abs(offset) > 0.05 else 0.0


def open_outlet(
    profile: Profile,
    name: str,
    kind: str,
    channels: Sequence[Channel],
    rate_hz: float,
    about: Mapping[str, str],
) -> pylsl.StreamOutlet:
    """Numbers, or at a rate of 0, markers."""
    form = pylsl.cf_double64 if rate_hz else pylsl.cf_string
    identity = source_id(profile, name)
    info = pylsl.StreamInfo(f"controllerd-{name}", kind, len(channels), rate_hz, form, identity)
    info.set_channel_labels([channel.name for channel in channels])
    info.set_channel_units([units.XDF_NAMES.get(c.unit, c.unit) for c in channels])
    info.set_channel_types([kind] * len(channels))
    description = info.desc().append_child("controllerd")
    for key, value in about.items():
        description.append_child_value(key, value)
    try:
        return pylsl.StreamOutlet(info, max_buffered=BACKLOG_S)
    except RuntimeError:
        raise Failure("cannot open an LSL outlet; check that loopback is up") from None


class RingOutlet:
    def __init__(self, outlet: pylsl.StreamOutlet, stream: Stream, columns: list[int]) -> None:
        self._outlet, self._stream, self._columns = outlet, stream, columns
        self._sent = 0
        self._to_lsl_clock = lsl_clock_offset()
        self.dropped = 0

    def publish(self, until: int) -> bool:
        """Returns whether more is waiting."""
        oldest = max(self._sent, self._stream.written - len(self._stream.ring))
        self.dropped += oldest - self._sent
        self._sent = max(oldest, min(until, oldest + MAX_ROWS))
        if self._sent > oldest and self._outlet.have_consumers():
            rows = self._stream.rows(oldest, self._sent)
            self._outlet.push_chunk(
                rows.take(self._columns, axis=1), (rows[:, -1] + self._to_lsl_clock).tolist()
            )
        return self._sent < until


def library_version() -> str:
    return "{}.{}".format(*divmod(pylsl.library_version(), 100))
