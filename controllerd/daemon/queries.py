"""What a client can ask about a controller."""

import math
from functools import cache
from typing import Any

from pydantic import PydanticUserError

from controllerd.errors import BadInput, suggest
from controllerd.loop.readings import readings
from controllerd.loop.tick import Controller
from controllerd.settings import Settings


def condition(controller: Controller) -> dict[str, Any]:
    supervisor, muscles = controller.supervisor, controller.muscles
    signals = controller.signals
    mode = supervisor.modes.get(supervisor.mode)
    return {
        "state": supervisor.state.value,
        "mode": supervisor.mode,
        "modes": supervisor.mode_names,
        "fault": str(supervisor.cause) if supervisor.cause else None,
        "profile": controller.profile.name,
        "outputs_on": supervisor.outputs_on,
        "motors": supervisor.motors.value,
        "loop_gain": signals["loop_gain"].item() if "loop_gain" in signals else 1.0,
        "model": muscles.model.kind if muscles.model else None,
        "person": muscles.model.owner if muscles.model else None,
        "emg": "good" if muscles.good else str(muscles.alarm()),
        "emg_settled": muscles.settled,
        "unhomed": controller.devices.unhomed,
        "settings": mode.settings.model_dump(mode="json") if mode else {},
    }


@cache
def schema(settings: type[Settings]) -> dict[str, Any]:
    try:
        return settings.model_json_schema()
    except PydanticUserError:  # a plugin's setting of a type that JSON lacks
        return {}


def description(controller: Controller) -> dict[str, Any]:
    """What seldom changes. Slow, so not for the loop."""
    cue = controller.targets.cue
    return {
        "rig": controller.profile.model_dump(mode="json"),
        "signals": dict(controller.telemetry.channels),
        "laws": {
            name: {
                "uses_emg": mode.uses_emg,
                "schema": schema(mode.kind.Settings),
                "settings": mode.settings.model_dump(mode="json"),
            }
            for name, mode in list(controller.supervisor.modes.items())
        },
        "cue": cue and cue.model_dump(exclude_defaults=True) | {"time": controller.targets.began},
    }


def sensor_readings(controller: Controller) -> dict[str, Any]:
    """Slow, so not for the loop."""
    devices = controller.devices
    found = readings(devices.streams.values(), controller.events.now, devices.unhomed)
    return {"readings": [reading._asdict() for reading in found]}


def signals(controller: Controller, names: list[str]) -> dict[str, Any]:
    """The last tick's values. A group gives a list, and what is not finite gives null."""
    values, known = {}, controller.signals
    for name in names[:64]:
        if name not in known:
            raise BadInput(f"unknown signal {name!r:.60}; {suggest(name, known.names)}")
        numbers = [x if math.isfinite(x) else None for x in known[name].tolist()]
        is_one = len(numbers) == 1 and known.channels[known.slots(name)[0]].name == name
        values[name] = numbers[0] if is_one else numbers
    supervisor = controller.supervisor
    return {
        "time": controller.events.now,
        "state": supervisor.state.value,
        "mode": supervisor.mode,
        "signals": values,
    }
