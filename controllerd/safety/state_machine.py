"""The daemon's states and all that can move it between them. No I/O, no clock."""

from enum import StrEnum, auto
from typing import NamedTuple


class State(StrEnum):
    IDLE = auto()
    ACTIVE = auto()
    DEGRADED = auto()
    FAULT = auto()


class Event(StrEnum):
    ENABLE = auto()
    """The operator chose a mode."""
    DISABLE = auto()
    """The operator chose `idle`."""
    BAD_EMG = auto()
    """EMG went bad under a mode that uses it."""
    TRIP = auto()
    """A check failed, or the operator stopped the rig."""
    RESET = auto()


class Alarm(NamedTuple):
    """Why the state changed: a name for scripts and a sentence for people."""

    name: str
    detail: str

    def __str__(self) -> str:
        return f"{self.name}: {self.detail}"


def advance(state: State, event: Event) -> State:
    match state, event:
        case _, Event.TRIP:
            return State.FAULT
        case State.FAULT, Event.RESET:
            return State.IDLE
        case State.FAULT, _:
            return State.FAULT
        case (_, Event.ENABLE) | (State.DEGRADED, Event.RESET):
            return State.ACTIVE
        case _, Event.DISABLE:
            return State.IDLE
        case State.ACTIVE, Event.BAD_EMG:
            return State.DEGRADED
        case _:
            return state
