"""Steps through a plan's trials: forward, back for a redo, and not at all while paused."""

from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from controllerd.errors import Failure
from controllerd.protocols.attempt import Attempt, Done
from controllerd.protocols.interruptions import Pause, Redo
from controllerd.protocols.operator import Operator, progress
from controllerd.protocols.plan import Plan
from controllerd.protocols.record import Record
from controllerd.protocols.stage import Sitting, Stage

PAUSED_POLL_S = 0.1


@dataclass(frozen=True)
class Station:
    """A daemon, or a simulation that stands in for one."""

    send: Callable[..., dict[str, Any]]
    wait: Callable[[float], None]


class Runner:
    """The trial to run is always the first that is not done. There is no other count."""

    def __init__(
        self,
        plan: Plan,
        station: Station,
        operator: Operator,
        record: Record,
        sitting: Sitting | None = None,
        done_before: Collection[int] = (),
    ) -> None:
        """`done_before` has the numbers of the trials that an earlier run finished."""
        sitting = sitting or Sitting()
        self._stage = Stage(plan, station.send, station.wait, operator, record, sitting)
        self._numbers = [n for n in range(1, len(plan.trials) + 1) if n not in done_before]
        self.done: list[Done] = []
        self.redone = 0

    def run(self) -> None:
        stage = self._stage
        stage.hold.take()
        # An `idle` between two protocols pauses the second, as it would have the first.
        stage.hold.mode = stage.sitting.mode or stage.hold.mode
        try:
            while len(self.done) < len(self._numbers):
                self._attempt(self._numbers[len(self.done)])
        finally:
            stage.hold.let_go()
            stage.sitting.mode = stage.hold.mode
            with suppress(Failure):
                stage.send("cue", cue={"kind": "end", "protocol": stage.plan.protocol.name})

    def _attempt(self, number: int) -> None:
        attempt = Attempt(self._stage, number)
        try:
            self.done.append(attempt.run())
        except Redo:
            self.redone += 1
            if not attempt.is_under_way:  # between trials, "redo" means the one before
                self._go_back()
        except Pause as pause:
            self.redone += 1
            self._pause(number, str(pause))

    def _go_back(self) -> None:
        if self.done:
            self.done.pop()

    def _pause(self, number: int, reason: str) -> None:
        stage = self._stage
        stage.hold.stand_down()
        stage.operator.tell(reason or "Paused")
        paused = {"kind": "still", "prompt": "Paused", "load_kg": stage.load.asked_kg}
        stage.send("cue", cue=paused)
        if self._wait_for_order(number, reason or "paused") == "redo":
            self._go_back()
        stage.hold.take()

    def _wait_for_order(self, number: int, reason: str) -> str:
        """Returns "resume" or "redo". Meanwhile, anything may happen to the rig."""
        stage = self._stage
        while True:
            order = stage.operator.next_order()
            if order in ("resume", "redo"):
                return order
            if order == "abort" or not stage.operator.present:
                raise Failure(f"the protocol was aborted ({reason})")
            stage.hold.renew()  # if it has lapsed, going on takes a new one
            stage.record.trouble()  # fails if there is no recording left to go on with
            mode = stage.send("status")["mode"]
            stage.operator.show(progress(stage.plan, number, mode, reason) | {"waiting": "resume"})
            stage.wait(PAUSED_POLL_S)
