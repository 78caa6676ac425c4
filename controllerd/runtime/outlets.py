"""The daemon's three LSL streams."""

import json
from functools import partial

from controllerd.hal import Channel
from controllerd.hal.lsl_scope import configure_lsl
from controllerd.runtime.events import Marker
from controllerd.runtime.lsl import RingOutlet, open_outlet
from controllerd.runtime.tick import Controller
from controllerd.safety.state_machine import State


class Outlets:
    def __init__(self, controller: Controller, simulated: bool) -> None:
        configure_lsl(controller.profile.lsl.scope)
        self._controller = controller
        about = {
            "simulated": json.dumps(simulated),
            "states": ",".join(State),
            "modes": ",".join(controller.supervisor.mode_names),
        }
        outlet = partial(open_outlet, controller.profile, about=about)
        emg, columns = controller.muscles.stream, controller.muscles.columns
        raw = [emg.channels[column] for column in columns]
        self._emg = RingOutlet(outlet("emg", "EMG", raw, emg.rate_hz), emg, columns)
        ticks = controller.telemetry
        control = outlet("control", "Control", ticks.channels, ticks.rate_hz)
        self._control = RingOutlet(control, ticks, list(range(len(ticks.channels))))
        self._events = outlet("events", "Markers", [Channel("event", "json")], 0.0)

    @property
    def dropped(self) -> int:
        return self._emg.dropped + self._control.dropped

    def publish(self) -> None:
        self._control.publish(self._controller.telemetry.written)
        self._emg.publish(self._controller.muscles.estimator.consumed)

    def mark(self, marker: Marker) -> None:
        text = json.dumps({"event": marker.event, **marker.details}, ensure_ascii=False)
        self._events.push_sample([text.encode(errors="replace")], marker.time)
