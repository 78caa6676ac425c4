"""The two ways in which a trial is cut short while its protocol goes on."""

REDONE = "the experimenter had it done again"


class Pause(Exception):
    """The rig stands down until the operator goes on. Its message is the reason, if any."""


class Redo(Exception):
    """The operator wants a trial again."""


def reason_for(interruption: BaseException) -> str:
    """Why a trial was discarded, for the recording."""
    if isinstance(interruption, Redo):
        return REDONE
    if isinstance(interruption, Pause):
        return str(interruption) or "the experimenter paused it"
    return str(interruption)[:500] or "the protocol was aborted"
