"""Brings the journal of a recording from an earlier release up to date, for `replay`.

Layout 1 copied every attribute of each stage, private ones too. Here they get the names that the
stages now declare. The samples and the events need no upgrade.
"""

from typing import Any

from controllerd.config.profile import IDLE
from controllerd.laws.cable import CableTransparent
from controllerd.laws.hold import Hold
from controllerd.laws.impedance import Impedance
from controllerd.laws.integral import Integral
from controllerd.laws.proportional import Proportional
from controllerd.laws.transparent import Transparent
from controllerd.laws.virtual_muscle import VirtualMuscle
from controllerd.loop.estimator import Estimator
from controllerd.loop.snapshot import decoded
from controllerd.loop.tick import Controller
from controllerd.mechanics.cable import CableSuit
from controllerd.mechanics.elbow_robot import ElbowRobot
from controllerd.mechanics.planar_robot import PlanarRobot
from controllerd.mechanics.two_link_robot import TwoLinkRobot
from controllerd.myoprocessors.hill.model import Hill
from controllerd.safety.state_machine import Motors

State = dict[str, Any]

ENVELOPE = ("how", "channels", "sections", "state", "weights", "windows", "heart", "ecg")
"""The last of the estimator's arguments."""


def motors(old: State) -> Motors:
    """Flags beside the state told whether the motors were on."""
    supervisor, safe_state = old["supervisor"], _safe_state(old)
    if supervisor["mode"] != IDLE:
        return Motors.POWERED if supervisor["_powered"] else Motors.OFF
    if not safe_state["_ticks_left"]:
        return Motors.OFF
    if safe_state["_anchor"] is None or safe_state["blind"]:
        return Motors.LOWERING
    return Motors.HOLDING


def behave_as_then(controller: Controller) -> None:
    """Without the safeguards that came later, which would change its commands."""
    controller.signals.moment.ignores_missed = True
    controller.limiter.coasting[:] = 0.0
    controller.muscles.stop_screening()
    controller.supervisor.stop_watching()
    # It does not say how many samples the checks had seen, so they begin with the next.
    controller.supervisor.checks.forget(controller.sensors.streams)


def start(old: State, controller: Controller) -> State:
    """Call once the supervisor has resumed, and so has its laws."""
    muscles, sensors, supervisor = old["muscles"], old["sensors"], old["supervisor"]
    safe_state, were = _safe_state(old), motors(old)
    feeds = controller.sensors.feeds.copy()
    feeds["written_before"], feeds["waited"] = sensors["_written_before"], sensors["_waited"]
    guards = supervisor["_checks"]["_guards"]
    running = None if supervisor["mode"] == IDLE else supervisor["crossfade"]["_incoming"]
    mechanism = old["mechanism"]
    if isinstance(controller.mechanism, (TwoLinkRobot, ElbowRobot, PlanarRobot, CableSuit)):
        del mechanism["_arguments"]
    return {
        "signals": {
            "values": old["signals"]["_row"],
            "moment": {"is_blind": safe_state["blind"] and were is not Motors.OFF},
        },
        "sensors": {"feeds": feeds},
        "joints": {"encoders": old["joints"]["_encoders"], "filters": old["joints"]["_states"]},
        "mechanism": mechanism,
        "muscles": {
            "estimator": estimator(muscles["estimator"], controller.muscles.estimator),
            "trust": {
                "share": muscles["_trust"],
                "is_stale": muscles["_stale"],
                "is_good": muscles["good"],
            },
            "held": muscles["_held"],
            "held_parts": muscles["_held_parts"],
        },
        "targets": {"table": old["targets"]["_table"], "began": old["targets"]["began"]},
        "supervisor": {
            "law": law(running, controller.supervisor.law),
            "standby": law(supervisor["_standby"], controller.supervisor.standby),
            "safe_state": {
                "last_weight": safe_state["_last_weight"],
                "anchor": safe_state["_anchor"] if were is Motors.HOLDING else None,
                "ticks_left": safe_state["_ticks_left"],
            },
            "checks": {
                "guards": [
                    {"expected": guard["_arguments"][4]} if "_arguments" in guard else {}
                    for guard in guards
                ]
            },
            "emg_was_good": supervisor["_emg_was_good"],
        },
    }


def estimator(old: State, new: Estimator) -> State:
    arguments, inner = old["_arguments"], old["myoprocessor"]
    state = {
        "progress": {key: old[key] for key in ("consumed", "samples", "newest_time", "all_good")},
        "envelope": dict(zip(ENVELOPE, arguments[-len(ENVELOPE) :], strict=True)),
        "pose": arguments[3],
        "myoprocessor": inner and _myoprocessor(inner, new.myoprocessor),
        **{key: old[key] for key in ("monitors", "envelopes", "torques", "error")},
    }
    for key in ("muscle_forces", "muscle_torques"):
        if inner and isinstance(inner.get(key), dict) and len(getattr(new, key)):
            state[key] = inner[key]
    return state


def law(old: State | None, new: object) -> State | None:
    """A lab's law may derive from one of ours, so what is not ours stays as it is."""
    if old is None:
        return None
    state = dict(old)
    if isinstance(new, Transparent):
        state["_force_loops"] = state.pop("_arguments")[0]
    if isinstance(new, Impedance):
        state["_axes"] = state.pop("_arguments")[0]
    if isinstance(new, Hold):
        state["_spring"] = state.pop("_arguments")[0]
    if isinstance(new, Integral):
        state["_built_up"] = _fields(state.pop("_arguments")[0])[:, -1]
    if isinstance(new, CableTransparent):
        loop = _fields(state.pop("_arguments")[0])[0].tolist()
        state |= {"_speed_integral": loop[-2], "_smooth_error": loop[-1]}
    if isinstance(new, (Proportional, VirtualMuscle)):
        del state["_arguments"]
    return state


def _myoprocessor(old: State, new: object) -> State:
    state = dict(old)
    if isinstance(new, Hill) and "_arguments" in state:
        _, _, units, curves, lines, *paths = state.pop("_arguments")[:8]
        state |= {"_units": units, "_curves": curves, "_delay_lines": lines, "_paths": paths}
    return state


def _safe_state(old: State) -> State:
    """It was stored where it was first met."""
    supervisor = old["supervisor"]
    if supervisor["mode"] == IDLE:
        return supervisor["crossfade"]["_incoming"]
    return supervisor["_safe_state"]


def _fields(records: State) -> Any:
    """A table of records, as a row of numbers for each."""
    return decoded(records | {"shape": [*records["shape"], -1]})
