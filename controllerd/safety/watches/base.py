"""What every watch provides."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from controllerd.compiled import Array, kernel
from controllerd.safety.state_machine import Alarm, Motors
from controllerd.steps import Step

MAX_DELAY_S = 0.04
"""From a command to the first reading that shows its effect, the drive's own lag included."""
GAIN_ERROR = 0.25
"""Of the motor's torque constant and the force sensor's lever, together."""


class Suspicion(NamedTuple):
    alarm: Alarm
    blinds: bool = False
    """The safe state must do without the encoders."""
    lets_go: bool = False
    """The safe state would add energy, so the outputs go off at once."""
    may_be_locked: bool = False
    """The joint has not moved at all, which is no fault under a law that reads nothing."""


class Watch(ABC):
    step: Step
    """It runs on every tick, before the law."""

    @abstractmethod
    def explain(self, found: int, motors: Motors) -> Suspicion | None:
        """What a finding of `step` means. A suspicion is ignored while the motors are off."""

    def restraints(self, wish: Array) -> list[Step]:
        """Steps that take something off the wish, in place, before the limiter sees it."""
        return []


def frozen(joint: str, evidence: str) -> Suspicion:
    detail = f"encoder.{joint} does not change, {evidence}; check it and its coupling"
    return Suspicion(Alarm("encoder_frozen", detail), blinds=True)


def wrong_sign(*channels: str, unless: str = "", lets_go: bool = True) -> Suspicion:
    """The likeliest channel comes first."""
    others = f", or else that of {' or '.join(channels[1:])}" if channels[1:] else ""
    if unless:
        others += f", unless {unless}"
    detail = f"the sign of {channels[0]} seems reversed{others}; check `sign` and the wiring"
    return Suspicion(Alarm("wrong_sign", detail), lets_go=lets_go)


@kernel
def all_below(values: Array, level: float) -> bool:
    """False if any is NaN."""
    are_below = True
    for value in values:
        are_below = are_below and value < level
    return are_below
