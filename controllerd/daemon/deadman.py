"""Turns the outputs off from another thread, if the loop hangs while they are on."""

from controllerd.daemon.timing import Timing
from controllerd.hal import Worker, clock
from controllerd.loop.tick import Controller
from controllerd.safety.state_machine import Alarm

LOOK_S = 0.1
GRACE_S = 0.4
"""Past `max_stall_ms`. A loop that comes back within it lowers the arm, which is gentler."""


class Deadman:
    """For a device with no time-out, under no systemd. It needs the interpreter to be free."""

    def __init__(self, controller: Controller, timing: Timing) -> None:
        self._controller = controller
        self._timing = timing
        self._patience = round((controller.profile.safety.max_stall_ms / 1000 + GRACE_S) / LOOK_S)
        self._ticks = 0
        self._looks_in_vain = 0
        self.worker = Worker("the deadman", self._look, LOOK_S)

    def _look(self) -> None:
        # Looks are counted, not timed: after the whole process has stalled, the loop is not hung.
        stuck = self._timing.ticks == self._ticks and self._controller.supervisor.outputs_on
        self._ticks = self._timing.ticks
        self._looks_in_vain = self._looks_in_vain + 1 if stuck else 0
        if self._looks_in_vain == self._patience:
            devices = self._controller.devices
            devices.alarm = Alarm("loop_stalled", "the loop hung, so the outputs were turned off")
            devices.cut(clock())
            devices.close()
