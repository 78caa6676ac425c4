"""Reads a daemon's LSL streams, and passes them on, thinned."""

import socket
import threading
import time
from contextlib import suppress
from typing import Any

import numpy as np

from controllerd.analysis.electrodes import WINDOW_S, ElectrodeCheck
from controllerd.compiled import Array
from controllerd.dsp.quality import Quality
from controllerd.hal.liblsl import pylsl
from controllerd.monitor.cues import for_display
from controllerd.monitor.hub import Hub
from controllerd.monitor.torque import MeasuredTorque
from controllerd.recording.format import parse_event

BIN_S, FRAME_S, PATIENCE_S, SILENT_S = 0.005, 0.018, 1.0, 3.0
RESOLVE_S = 0.7
"""liblsl asks its known peers only after half a second."""
MAX_ROWS = 4000
SAMPLED = ("control", "emg", "timing")


def extremes(stamps: Array, rows: Array) -> Array:
    """For each 5 ms of the clock: its number, each channel's lowest value, then its highest."""
    bins = np.maximum.accumulate(np.floor(stamps / BIN_S))
    starts = np.flatnonzero(np.diff(bins, prepend=-np.inf))
    return np.column_stack(
        [bins[starts], *(pick.reduceat(rows, starts) for pick in (np.fmin, np.fmax))]
    )


class Feed(threading.Thread):
    def __init__(self, hub: Hub, source: str | None) -> None:
        super().__init__(name="lsl", daemon=True)
        self._hub, self._source, self.ending = hub, source, threading.Event()
        self.source_id: str | None = None
        """Of the daemon behind the control socket: the plots must be of the one commanded."""
        self.quality = Quality()

    def run(self) -> None:
        ElectrodeCheck(100).judge(np.zeros(100), self.quality)  # compiles now, not between frames
        while not self.ending.is_set():
            inlets: dict[str, Any] = {}
            with suppress(pylsl.util.LostError, pylsl.util.TimeoutError, LookupError):
                shown = self._connect(inlets)
                self._relay(inlets, shown)
            for inlet in inlets.values():
                inlet.close_stream()

    def _connect(self, inlets: dict[str, Any]) -> str:
        found = pylsl.resolve_bypred("starts-with(name, 'controllerd-')", 256, RESOLVE_S)
        by_id = {info.source_id(): info for info in found}
        start = f"controllerd-control:{self._source}@" if self._source else "controllerd-control:"
        shown = self.source_id or min((i for i in by_id if i.startswith(start)), default="")
        layouts = {}
        for name in (*SAMPLED, "events"):
            info = by_id[shown.replace("control:", f"{name}:", 1)]
            inlets[name] = pylsl.StreamInlet(info, 2, recover=False, as_numpy=name != "events")
            whole = inlets[name].info(PATIENCE_S)
            layouts[name] = {
                "labels": whole.get_channel_labels(),
                "units": whole.get_channel_units(),
            }
            inlets[name].open_stream(PATIENCE_S)
        about = {
            key: whole.desc().child("controllerd").child_value(key)
            for key in ("profile", "simulated", "states", "modes", "height_m")
        }
        self._offset = (
            inlets["control"].time_correction(PATIENCE_S)
            if info.hostname() != socket.gethostname()
            else 0.0
        )
        self._rate_hz = by_id[shown.replace("control:", "emg:", 1)].nominal_srate()
        self._layout = layouts["emg"]
        self._torque = MeasuredTorque(layouts["control"], by_id[shown].nominal_srate())
        self._hub.tell("layout", {"streams": layouts, "bin_s": BIN_S, "source": shown} | about)
        return shown

    def _relay(self, inlets: dict[str, Any], shown: str) -> None:
        self._checks: list[ElectrodeCheck] = []
        self._raw: list[Array] = []
        heard = time.monotonic()
        while self.source_id in (None, shown) and not self.ending.wait(FRAME_S):
            packets: list[Any] = []
            for code, name in enumerate(SAMPLED):
                rows, stamps = inlets[name].pull_chunk(0.0, MAX_ROWS)
                if len(stamps):
                    rows = self._torque.added_to(rows) if name == "control" else rows
                    thinned = extremes(np.asarray(stamps), rows)
                    age_s = pylsl.local_clock() - self._offset - stamps[-1]
                    packets += [
                        [code, *thinned.shape, 1000 * (time.time() - age_s)],
                        thinned.ravel(),
                    ]
                    heard = time.monotonic()
                    if name == "emg":
                        self._check_electrodes(np.array(rows))
            if packets:
                self._hub.send(np.concatenate(packets).tobytes())
            for (text, *_), stamp in zip(*inlets["events"].pull_chunk(0.0, 100), strict=True):
                event = parse_event(text) | {"time": stamp}
                if event.get("event") == "cue":
                    self._hub.tell("cue", cue := for_display(event))
                    self._torque.load_kg = cue["load_kg"] if cue else 0.0
                else:
                    self._hub.tell("event", event)
            if time.monotonic() - heard > SILENT_S:
                return

    def _check_electrodes(self, rows: Array) -> None:
        self._raw.append(rows)
        if sum(map(len, self._raw)) >= WINDOW_S * self._rate_hz:
            volts, self._raw = np.vstack(self._raw), []
            if self._layout["units"][0] == "volts":
                self._checks = self._checks or [ElectrodeCheck(self._rate_hz) for _ in volts.T]
                judged = [
                    check.judge(v, self.quality)
                    for check, v in zip(self._checks, volts.T, strict=True)
                ]
                self._hub.tell("electrodes", judged)
