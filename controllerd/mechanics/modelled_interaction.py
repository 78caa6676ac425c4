"""The interaction torque of a robot that has no sensor for it."""

from controllerd.compiled import Array, kernel
from controllerd.errors import BadInput
from controllerd.hal import Rig, units
from controllerd.hal.signals import Signals
from controllerd.steps import Step

SMOOTH_S = 0.02
"""The acceleration is noisy."""


def modelled_interaction(rig: Rig, signals: Signals, interaction: Array) -> Step:
    """τᵢ = the command, less what the robot needs for itself. Every error of the model is in it."""
    if rig.actuators != rig.joints:
        raise BadInput("robot: with no force sensor, each joint needs a motor of its name")
    signals.require({"command": units.NEWTON_METRE}, "[robot] with no force sensor")
    terms = (signals[group] for group in ("command", "gravity", "inertial", "friction"))
    return Step(_update, min(1.0, rig.period_s / SMOOTH_S), *terms, interaction)


@kernel
def _update(
    weight: float, command: Array, gravity: Array, inertial: Array, friction: Array, out: Array
) -> None:
    for j in range(len(out)):
        out[j] += weight * (command[j] - gravity[j] - inertial[j] - friction[j] - out[j])
