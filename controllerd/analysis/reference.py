"""The wearer's own torque, from what a rig's sensors saw."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from controllerd.compiled import Array
from controllerd.hal import Channel
from controllerd.hal.trace import Trace
from controllerd.mechanics.mechanism import of_wearer
from controllerd.mechanics.reference_torque import Arm, smoothed
from controllerd.mechanics.two_link import GRAVITY

ARMS = (["shoulder", "elbow"], ["elbow"])
RATE_HZ, SHORTEST_S = 200, 0.1


def at(time: Array, known: Array, values: Array) -> Array:
    return np.column_stack([np.interp(time, known, column) for column in values.T])


def wearer_torque(control: Trace, height_m: float, mass_kg: float, load_kg: float | Array) -> Array:
    """The arm's inverse dynamics, less what the robot did to it, at each sample. Not causal."""
    rate_hz = min(RATE_HZ, control.rate_hz)
    even = np.arange(control.time[0], control.time[-1], 1 / rate_hz)  # ticks can be missed
    if is_chain(control.channels):
        return _on_a_chain(control, even, rate_hz, load_kg)
    angle, interaction = (
        at(even, control.time, control[of_wearer(group, control)])
        for group in ("angle", "interaction")
    )
    arm = Arm(
        height_m=height_m,
        mass_kg=mass_kg,
        plane="horizontal" if "handle" in control else "sagittal",
    )
    bare, loaded = (arm.model_copy(update={"load_kg": kg}).torque(angle, rate_hz) for kg in (0, 1))
    torque = at(control.time, even, bare - smoothed(interaction, rate_hz))
    return torque + np.reshape(load_kg, (-1, 1)) * at(control.time, even, loaded - bare)


def is_chain(channels: Iterable[Channel]) -> bool:
    """Only that mechanism's Jacobian has all three axes."""
    return {c.name[:10] for c in channels} >= {f"jacobian.{axis}" for axis in "xyz"}


def tip_velocity(control: Trace) -> Array:
    """Of a chain."""
    jacobian = control["jacobian"].reshape(len(control.time), 3, -1)
    return np.einsum("taj,tj->ta", jacobian, control["velocity"])


def _on_a_chain(control: Trace, even: Array, rate_hz: float, load_kg: float | Array) -> Array:
    """The stream has the limb's own dynamics, so a recording needs no description of the robot."""
    own = control["arm_gravity"] + control["arm_inertial"] - control["interaction"]
    own, velocity, jacobian = (
        at(even, control.time, values)
        for values in (own, tip_velocity(control), control["jacobian"])
    )
    jacobian = jacobian.reshape(len(even), 3, -1)
    carried = np.gradient(smoothed(velocity, rate_hz), 1 / rate_hz, axis=0)
    carried[:, 2] += GRAVITY
    per_kg = at(control.time, even, np.einsum("taj,ta->tj", jacobian, carried))
    return at(control.time, even, smoothed(own, rate_hz)) + np.reshape(load_kg, (-1, 1)) * per_kg


def recorded_torque(
    control: Trace, about: Mapping[str, str], events: Sequence[Mapping[str, Any]]
) -> Array | None:
    """With the loads that a protocol named, and else none. None where the rig cannot tell."""
    worn = "interaction" in control and control.members(of_wearer("angle", control)) in ARMS
    worn = worn or is_chain(control.channels)
    if not (worn and "mass_kg" in about and len(control.time) > SHORTEST_S * control.rate_hz):
        return None
    cues = [
        (-np.inf, 0.0),
        *((e["time"], e.get("load_kg", 0.0)) for e in events if e.get("event") == "cue"),
    ]
    times, loads = np.array(cues).T
    load_kg = loads[np.searchsorted(times, control.time) - 1]
    return wearer_torque(control, float(about["height_m"]), float(about["mass_kg"]), load_kg)
