"""The rig's states and all that can move it between them. No I/O, no clock.

This alone decides whether the motors are on. docs/safety.md draws it.
"""

from enum import StrEnum, auto
from typing import NamedTuple


class State(StrEnum):
    """Who is in charge, as `status` reports it."""

    IDLE = auto()
    ACTIVE = auto()
    DEGRADED = auto()
    FAULT = auto()


class Motors(StrEnum):
    OFF = auto()
    POWERED = auto()
    """They follow a mode's law."""
    FADING = auto()
    """Their command falls to zero, because the mode needs no power."""
    HOLDING = auto()
    """The safe state keeps the pose."""
    LOWERING = auto()
    """The safe state lets the arm down, or pays the cable out."""


class Condition(NamedTuple):
    state: State = State.IDLE
    motors: Motors = Motors.OFF


class Event(StrEnum):
    ENABLE = auto()
    """The operator chose a mode that drives the motors."""
    ENABLE_UNPOWERED = auto()
    """A mode that needs no power takes over."""
    DISABLE = auto()
    """The operator chose `idle`, a lease ended, or the daemon is ending."""
    BAD_EMG = auto()
    """EMG went bad under a mode that uses it."""
    TRIP = auto()
    """A check failed, or the operator stopped the rig."""
    RESET = auto()
    LOSE_POSITION = auto()
    """An encoder can no longer be trusted."""
    LET_GO = auto()
    """The safe state would add energy, or is doing so."""
    FINISH = auto()
    """The fading or the lowering is over."""


class Alarm(NamedTuple):
    """Why the state changed: a name for scripts and a sentence for people."""

    name: str
    detail: str

    def __str__(self) -> str:
        return f"{self.name}: {self.detail}"


def advance(now: Condition, event: Event, safe_action: str) -> Condition:
    """The condition after an event, on a rig whose safe state has this `action`."""
    if now.state is State.FAULT and event in (Event.ENABLE, Event.ENABLE_UNPOWERED):
        return now
    return Condition(_next_state(now.state, event), _next_motors(now.motors, event, safe_action))


def _next_state(state: State, event: Event) -> State:
    match state, event:
        case _, Event.TRIP:
            return State.FAULT
        case State.FAULT, Event.RESET:
            return State.IDLE
        case State.FAULT, _:
            return State.FAULT
        case (_, Event.ENABLE | Event.ENABLE_UNPOWERED) | (State.DEGRADED, Event.RESET):
            return State.ACTIVE
        case _, Event.DISABLE:
            return State.IDLE
        case State.ACTIVE, Event.BAD_EMG:
            return State.DEGRADED
        case _:
            return state


def _next_motors(motors: Motors, event: Event, safe_action: str) -> Motors:
    match motors, event:
        case _, Event.ENABLE:
            return Motors.POWERED
        case Motors.OFF, _:  # so nothing but ENABLE turns them on
            return Motors.OFF
        case _, Event.ENABLE_UNPOWERED:
            return Motors.FADING
        case _, Event.TRIP | Event.DISABLE if safe_action == "off":
            return Motors.OFF
        case Motors.POWERED | Motors.FADING, Event.TRIP if safe_action == "hold":
            return Motors.HOLDING
        case Motors.POWERED | Motors.FADING, Event.TRIP | Event.DISABLE:
            return Motors.LOWERING
        case Motors.HOLDING, Event.RESET | Event.DISABLE | Event.LOSE_POSITION:
            return Motors.LOWERING
        case Motors.HOLDING | Motors.LOWERING, Event.LET_GO:
            return Motors.OFF
        case Motors.FADING | Motors.LOWERING, Event.FINISH:
            return Motors.OFF
        case _:
            return motors
