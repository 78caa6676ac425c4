"""A recording of any length, boiled down in one pass to what a report needs."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from controllerd.analysis.band_power import BandPower
from controllerd.analysis.derived import with_derived
from controllerd.analysis.reference import at, is_chain
from controllerd.compiled import Array
from controllerd.errors import BadInput
from controllerd.hal import Channel
from controllerd.hal.trace import Trace
from controllerd.recording.format import CONTROL, EMG, EVENTS, TIMING, Event
from controllerd.recording.session import Header

RATE_HZ = 100
MAX_HOURS = 12
KEPT = {"state", "mode", "target_on", "target", "reference", "envelope", "estimate", "command"}
KEPT |= {
    "angle",
    "velocity",
    "interaction",
    "arm_angle",
    "arm_interaction",
    "handle",
    "temperature",
    "muscle_force",
    "emg_ok",
}
KEPT_FOR_A_CHAIN = {"arm_gravity", "arm_inertial", "jacobian"}
TIMING_BINS_US = np.concatenate([[0], np.geomspace(0.01, 1e7, 1001)])
BATCH = 20


@dataclass(frozen=True)
class Digest:
    header: Header
    events: list[Event]
    control: Trace
    """At `RATE_HZ`, with the signals of `with_derived`."""
    emg: Trace | None
    """Raw, as pairs of rows: the lowest and the highest value of each short stretch."""
    ticks: int
    missed: int
    timing: dict[str, Array]
    """For lateness and work, counts in `TIMING_BINS_US`."""
    slowest_us: dict[str, float]


class _Gatherer:
    def __init__(self, header: Header) -> None:
        layout = header.layouts[CONTROL]
        kept = KEPT | KEPT_FOR_A_CHAIN if is_chain(layout.channels) else KEPT
        self.kept = [n for n, c in enumerate(layout.channels) if c.name.partition(".")[0] in kept]
        self.stride = max(1, round(layout.rate_hz / RATE_HZ))
        self.waiting: dict[str, list[Trace]] = {CONTROL: [], EMG: [], TIMING: []}
        self.rows: dict[str, list[Array]] = {CONTROL: [], EMG: []}
        self.events: list[Event] = []
        self.band = BandPower()
        self.ticks, self.first_tick, self.last_tick = 0, 0.0, 0.0
        self.timing: dict[str, Array] = {}
        self.slowest_us: dict[str, float] = {}

    def take(self, name: str, chunk: Trace) -> None:
        if name in self.waiting:
            self.waiting[name].append(chunk)
            if len(self.waiting[name]) >= BATCH:
                self.reduce(name)

    def note(self, name: str, event: Event) -> None:
        if name == EVENTS:
            self.events.append(event)

    def reduce(self, name: str) -> None:
        if not self.waiting[name]:
            return
        part, self.waiting[name] = Trace.joined(self.waiting[name]), []
        if name == CONTROL:
            some = slice(-self.ticks % self.stride, None, self.stride)
            self.rows[name].append(
                np.column_stack([part.time[some], part.values[some][:, self.kept]])
            )
            self.first_tick = self.first_tick if self.ticks else part["tick"][0]
            self.ticks, self.last_tick = self.ticks + len(part.time), part["tick"][-1]
        elif name == EMG:
            self.band.take(part)
            rows = np.column_stack([part.time, part["emg"]])
            starts = np.arange(0, len(rows), max(1, round(part.rate_hz / 20)))
            extremes = [extreme.reduceat(rows, starts) for extreme in (np.fmin, np.fmax)]
            self.rows[name].append(np.stack(extremes, axis=1).reshape(-1, rows.shape[1]))
        else:
            for key in part.names:
                counts = np.histogram(1e6 * part[key], TIMING_BINS_US)[0]
                self.timing[key] = self.timing.get(key, 0) + counts
                self.slowest_us[key] = max(
                    self.slowest_us.get(key, 0), 1e6 * float(part[key].max())
                )


def digest(path: Path) -> Digest:
    header = Header.read(path)
    header.scan((gathered := _Gatherer(header)).take, gathered.note)
    for name in gathered.waiting:
        gathered.reduce(name)
    rows = np.vstack([np.empty((0, 1 + len(gathered.kept))), *gathered.rows.pop(CONTROL)])
    if not (len(rows) > 2 and 0.02 < rows[-1, 0] - rows[0, 0] < MAX_HOURS * 3600):
        raise BadInput(
            f"{path} holds {gathered.ticks} ticks; a report needs from 0.1 s to {MAX_HOURS} hours"
        )
    channels = [header.layouts[CONTROL].channels[n] for n in gathered.kept]
    control = with_derived(_evenly(channels, rows), header, gathered.events, gathered.band)
    emg = None
    if gathered.rows[EMG]:
        rows, raw = np.vstack(gathered.rows[EMG]), header.layouts[EMG].channels
        emg = Trace([c for c in raw if c.name.startswith("emg.")], 40, rows[:, 0], rows[:, 1:])
    missed = round(gathered.last_tick - gathered.first_tick) + 1 - gathered.ticks
    return Digest(
        header,
        gathered.events,
        control,
        emg,
        gathered.ticks,
        missed,
        gathered.timing,
        gathered.slowest_us,
    )


def _evenly(channels: list[Channel], rows: Array) -> Trace:
    time = np.arange(rows[0, 0], rows[-1, 0] + 1e-6, 1 / RATE_HZ)
    values = np.nan_to_num(at(time, rows[:, 0], rows[:, 1:]), copy=False, posinf=0, neginf=0)
    codes = [n for n, channel in enumerate(channels) if channel.name in ("state", "mode")]
    values[:, codes] = rows[:, 1:][:, codes][np.searchsorted(rows[:, 0], time + 1e-6) - 1]
    return Trace(channels, RATE_HZ, time, values)
