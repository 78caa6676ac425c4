"""Signals that the outcome measures need, worked out on a whole recording before it is cut up."""

import numpy as np

from controllerd.analysis.band_power import BandPower
from controllerd.analysis.effort import ECG, wearer_velocity
from controllerd.analysis.outcomes import hand_motion, joint_jerk
from controllerd.analysis.reference import recorded_torque
from controllerd.compiled import Array
from controllerd.hal import Channel, units
from controllerd.hal.trace import Trace
from controllerd.mechanics.mechanism import of_wearer
from controllerd.recording.format import Event
from controllerd.recording.session import Header


def with_derived(control: Trace, header: Header, events: list[Event], band: BandPower) -> Trace:
    added = [band.on_clock_of(control)]
    if "angle" in control:
        added += _mechanics(control, header, events)
    channels = [*control.channels, *(channel for some, _ in added for channel in some)]
    values = np.column_stack([control.values, *(columns for _, columns in added)])
    return Trace(_with_ecg_named(channels, header), control.rate_hz, control.time, values)


def _mechanics(
    control: Trace, header: Header, events: list[Event]
) -> list[tuple[list[Channel], Array]]:
    joints = control.members(of_wearer("angle", control))

    def each_joint(group: str, unit: str) -> list[Channel]:
        return [Channel(f"{group}.{joint}", unit) for joint in joints]

    speed, jerk = hand_motion(control, float(header.about.get("height_m", 1.75)))
    added = [
        ([Channel("hand_speed", "m/s")], speed),
        ([Channel("hand_jerk", "m/s3")], jerk),
        ([Channel("joint_jerk", "rad/s3")], joint_jerk(control)),
    ]
    if "arm_angle" in control:
        added.append((each_joint("arm_velocity", "rad/s"), wearer_velocity(control)))
    torque = recorded_torque(control, header.about, events)
    if torque is not None:
        added.append((each_joint("moment", units.NEWTON_METRE), torque))
    power = _motor_power(control, header)
    if power is not None:
        added.append(([Channel("motor_power", "W")], power))
    return added


def _motor_power(control: Trace, header: Header) -> Array | None:
    """Σ |τ q̇| over the motors. None unless each is commanded in torque."""
    actuators = (header.setup("profile") or {}).get("actuators", {})
    unit_of = dict(control.channels)
    powers = []
    for name in control.members("command"):
        joint = actuators.get(name, {}).get("joint") or name
        if unit_of[f"command.{name}"] != units.NEWTON_METRE or f"velocity.{joint}" not in control:
            return None
        powers.append(np.abs(control[f"command.{name}"] * control[f"velocity.{joint}"]))
    return np.sum(powers, axis=0) if powers else None


def ecg_name(header: Header) -> str:
    """A model may know the heart's channel by any name."""
    return ((header.setup("model") or {}).get("ecg") or {}).get("name", ECG)


def _with_ecg_named(channels: list[Channel], header: Header) -> list[Channel]:
    heart = ecg_name(header)
    renamed = {f"{group}.{heart}": f"{group}.{ECG}" for group in ("envelope", "band_power")}
    return [Channel(renamed.get(name, name), unit) for name, unit in channels]
