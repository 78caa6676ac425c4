"""The two ways in which a trial is cut short while its protocol goes on."""


class Pause(Exception):
    """The rig stands down until the operator goes on. Its message is the reason, if any."""


class Redo(Exception):
    """The operator wants a trial again."""
