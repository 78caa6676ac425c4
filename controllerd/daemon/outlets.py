"""The daemon's LSL streams."""

from functools import partial

from controllerd.daemon.lsl import RingOutlet, open_outlet
from controllerd.hal import Channel, Stream
from controllerd.hal.lsl_scope import configure_lsl
from controllerd.loop.events import Marker
from controllerd.loop.tick import Controller

TIMING_ROWS = 50
"""In one push: nobody needs these promptly."""


class Outlets:
    def __init__(self, controller: Controller, timing: Stream, simulated: bool) -> None:
        configure_lsl(controller.profile.lsl.scope)
        self._controller = controller
        outlet = partial(open_outlet, controller.profile, about=controller.about(simulated))
        emg, columns = controller.muscles.stream, controller.muscles.columns
        raw = [emg.channels[column] for column in columns]
        self._emg = RingOutlet(outlet("emg", "EMG", raw, emg.rate_hz), emg, columns)
        ticks = controller.telemetry
        control = outlet("control", "Control", ticks.channels, ticks.rate_hz)
        self._control = RingOutlet(control, ticks, list(range(len(ticks.channels))))
        loop = outlet("timing", "Timing", timing.channels, timing.rate_hz)
        self._timing, self._ticks = RingOutlet(loop, timing, [0, 1]), timing
        self._events = outlet("events", "Markers", [Channel("event", "json")], 0.0)
        self.is_behind = False
        """Whether the last `publish` left samples waiting."""

    @property
    def dropped(self) -> int:
        return self._emg.dropped + self._control.dropped

    def publish(self) -> None:
        controller = self._controller
        self.is_behind = self._control.publish(controller.telemetry.written)
        self.is_behind |= self._emg.publish(controller.muscles.estimator.progress.consumed)
        self.is_behind |= self._timing.publish(self._ticks.written // TIMING_ROWS * TIMING_ROWS)

    def mark(self, marker: Marker) -> None:
        self._events.push_sample([marker.text.encode(errors="replace")], marker.time)
