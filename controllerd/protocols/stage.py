"""What lasts from one trial to the next, and the watch that is kept on it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from controllerd.errors import Failure
from controllerd.protocols.hold import LAPSED, Hold
from controllerd.protocols.interruptions import Pause, Redo
from controllerd.protocols.operator import Operator
from controllerd.protocols.plan import Plan
from controllerd.protocols.record import Record

POLL_S = 0.02
CHECK_S = 0.25
"""How often the lease is renewed and the recording is checked."""
NO_SCREEN = "the participant's screen has lost its signal"


@dataclass
class Load:
    """What is in the wearer's hand."""

    asked_kg: float = 0.0
    is_certain: bool = True
    """False from when the wearer is asked to change it until they are known to have done so."""


@dataclass
class Sitting:
    """What lasts from one protocol to the next, while the same person takes part."""

    load: Load = field(default_factory=Load)
    owner: str | None = None
    """Whose model must be the loaded one, if that matters."""
    has_screen: bool = False
    is_in_robot: bool = True
    aim: list[float] | None = None
    """The last target. Outside the robot, nothing else tells where the hand is."""
    mode: str | None = None
    """In which the last protocol left the rig. None accepts any, on the operator's word."""


class Stage:
    """The rig, the recording, the operator and the wearer's load. It knows of no trial."""

    def __init__(
        self,
        plan: Plan,
        send: Callable[..., dict[str, Any]],
        wait: Callable[[float], None],
        operator: Operator,
        record: Record,
        sitting: Sitting,
    ) -> None:
        self.plan = plan
        self.send = send
        self.wait = wait
        self.operator = operator
        self.record = record
        self.hold = Hold(plan, send)
        self.sitting = sitting
        self.load = sitting.load
        wanted = (plan.site.space, "handle_force", "marker")
        self._names = [name for name in wanted if name in plan.site.groups]
        self._checked_at = -math.inf

    def look(self) -> dict[str, Any]:
        """The rig's time and signals, unless something interrupts the trial."""
        seen = self.send("signals", names=self._names)
        # A "resume" that nothing waits for is dropped, or it would answer the next prompt.
        while self.told_to_resume():
            pass
        self._check_rig(seen)
        return seen

    def wait_for_resume(self, show: Callable[[], None]) -> None:
        """Keeps watch as in a trial, until the operator goes on."""
        while not self.told_to_resume():
            if not self.operator.present:
                raise Failure("the protocol was aborted (nobody is there to go on)")
            self._check_rig(self.send("signals", names=[]))
            show()
            self.wait(POLL_S)

    def told_to_resume(self) -> bool:
        """Takes the operator's next order, if there is one. Any other than "resume" is raised."""
        order = self.operator.next_order()
        if order == "abort":
            raise Failure("the protocol was aborted")
        if order == "pause":
            raise Pause
        if order == "redo":
            raise Redo
        return order == "resume"

    def check_set_up(self) -> None:
        """The recording, the model and the participant's screen."""
        trouble = self.record.trouble()
        if trouble:
            raise Pause(trouble)
        status, sitting = self.send("status"), self.sitting
        if sitting.owner not in (None, status["person"]):
            raise Failure(
                f"someone loaded the model of {status['person']}, and {sitting.owner} is in the "
                "rig; run the visit again, which loads theirs and goes on from this trial"
            )
        had_screen = sitting.has_screen
        sitting.has_screen = status.get("screen", False)
        if had_screen and not sitting.has_screen:  # only once, so that one can go on without it
            raise Pause(NO_SCREEN)

    def _check_rig(self, seen: dict[str, Any]) -> None:
        has_left = seen["mode"] != self.hold.mode or seen["state"] == "fault"
        if not has_left and seen["time"] - self._checked_at < CHECK_S:
            return
        if not self.hold.renew():
            raise Pause(LAPSED)
        if has_left:
            cause = self.send("status")["fault"] or "someone changed its mode"
            raise Pause(f"the rig left {self.hold.mode}: {cause}")
        self.check_set_up()
        self._checked_at = seen["time"]
