"""Brings the journal of a recording from an earlier release up to date, for `replay`.

The `start` entry copies the controller's own attributes, so it changes when they do. Its `layout`
says which it has. The samples and the events need no upgrade.
"""

from typing import Any

from controllerd.config.profile import IDLE
from controllerd.loop.snapshot import LEFT_OUT
from controllerd.recording.format import Event
from controllerd.safety.state_machine import Motors


def from_layout_1(start: Event) -> Event:
    """There, flags beside the state told whether the motors were on.

    And EMG was neither blanked nor checked for hum and rate, so its replay must not be.
    """
    state: dict[str, Any] = start["state"]
    state["muscles"]["screens"] = False
    old = state["supervisor"]
    running = old["crossfade"].pop("_incoming")
    if old["mode"] == IDLE:
        law, safe_state = None, running
    else:
        law, safe_state = running, old["_safe_state"]

    if law is not None:
        motors = Motors.POWERED if old["_powered"] else Motors.OFF
    elif not safe_state["_ticks_left"]:
        motors = Motors.OFF
    elif safe_state["_anchor"] is None or safe_state["blind"]:
        motors = Motors.LOWERING
    else:
        motors = Motors.HOLDING
    del safe_state["_action"]
    safe_state["blind"] = safe_state["blind"] and motors is not Motors.OFF
    if motors is not Motors.HOLDING:
        safe_state["_anchor"] = None

    state["supervisor"] = {key: old[key] for key in ("_standby", "halts", "_emg_was_good")} | {
        "law": law,
        "_safe_state": safe_state,
        "crossfade": old["crossfade"] | {"_incoming": LEFT_OUT},
        "_checks": {"_guards": old["_checks"]["_guards"]},
    }
    return start | {"motors": motors}
