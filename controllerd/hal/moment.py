"""What any stage may know of the present tick, beside its signals."""

from controllerd.compiled import Shared, shared


@shared
class Moment(Shared):
    index: int
    """It counts periods, skipped ones too."""
    now: float
    """When this tick was due."""
    missed: int
    """How many ticks were skipped just before it."""
    ignores_missed: bool
    """If so, they do not count toward durations. Only an early recording's replay says yes."""
    has_model: bool

    # The supervisor keeps these in step with the state machine.
    is_on: bool
    is_powered: bool
    is_lowering: bool
    in_safe_state: bool
    is_blind: bool
    """Whether the safe state and the limiter must do without the encoders."""
    state: int
    mode: int
    """These two are as telemetry gives them."""
