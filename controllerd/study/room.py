"""Where a visit takes place: the rig, the experimenter, and the person who takes part."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from controllerd.config.profile import IDLE
from controllerd.errors import Failure
from controllerd.protocols.operator import Operator, wait_for_word
from controllerd.protocols.phases.base import Site, Trial
from controllerd.protocols.plan import Plan
from controllerd.protocols.record import Record
from controllerd.protocols.runner import Runner, Station
from controllerd.protocols.stage import Sitting
from controllerd.study.attempts import keep_index
from controllerd.study.block import Block, next_numbered
from controllerd.study.design import Robot
from controllerd.study.planning import plan_of

PROMPTS: dict[Robot, str] = {
    "powered": "Is {} in the robot, and ready? The motors will come on",
    "unpowered": "Is {} in the robot, and ready? The motors stay off",
    "absent": "The motors are off. Take the robot off {}, and leave the electrodes on",
}


class Room:
    def __init__(
        self,
        station: Station,
        operator: Operator,
        code: str,
        refit: Callable[[bool], None] | None = None,
    ) -> None:
        """`refit` puts a simulated wearer into the robot, or takes them out of it."""
        self.station = station
        self.operator = operator
        self.code = code
        self.sitting = Sitting()
        self.site = site_of(station)
        self._refit = refit
        self._robot: Robot | None = None
        self._has_had_loads = False

    def run(self, block: Block) -> None:
        """Those of its trials that are not done yet, into a new recording."""
        plan = plan_of(block.plan, self.site)
        _keep_indexes(block)
        done = {attempt.trial for attempt in block.counted()}
        if len(done) < len(plan.trials):
            self.set_up(block.plan.robot)
            try:
                self.record(plan, block.folder, done)
            finally:
                with suppress(Failure):  # a full disk has been reported already
                    _keep_indexes(block)

    def record(self, plan: Plan, folder: Path, done_before: set[int]) -> Path:
        # After a break, or another protocol, nobody knows what is in the hand.
        self._has_had_loads |= any(_has_a_load(trial) for trial in plan.trials)
        self.sitting.load.is_certain = not self._has_had_loads
        folder.mkdir(parents=True, exist_ok=True)
        path = next_numbered(folder, "run-", ".xdf")
        send = self.station.send
        record = Record(send, path, plan.protocol.name)
        about = {"protocol": plan.protocol.name, "seed": plan.seed}
        try:
            send("note", event="result", details=about | {"simulated": self.site.simulated})
            Runner(plan, self.station, self.operator, record, self.sitting, done_before).run()
            self.operator.clear()
            self.show("Please wait")
            record.finish()
        except BaseException:
            record.abandon()
            raise
        return path

    def set_up(self, robot: Robot) -> None:
        """The motors come on, and the robot goes on or off, only on the experimenter's word."""
        if robot == self._robot:
            return
        is_in_robot = robot != "absent"
        moves = is_in_robot != self.sitting.is_in_robot
        if robot != "powered":
            self.station.send("mode", name=IDLE)
        if moves and self._refit:
            self._refit(is_in_robot)
        self.show("Please wait")
        if self.operator.present or (moves and not self.site.simulated):
            self.ask(PROMPTS[robot].format(self.code))
        elif self._robot is None and robot == "powered":
            self._robot = robot
            return  # nobody has given a word, so an `idle` or a `stop` meanwhile still counts
        self.sitting.mode = None
        self.sitting.is_in_robot = is_in_robot
        self._robot = robot

    def ask(self, prompt: str) -> None:
        shown = {"trial": 0, "trials": 0, "phase": "", "mode": "", "prompt": prompt}
        if not wait_for_word(self.operator, self.station.wait, shown, "There is no trial to redo"):
            raise Failure(f"the visit was broken off ({prompt})")
        self.operator.clear()

    def show(self, prompt: str) -> None:
        waiting = {"kind": "still", "prompt": prompt, "load_kg": self.sitting.load.asked_kg}
        self.station.send("cue", cue=waiting | {"feedback": False})


def site_of(station: Station) -> Site:
    site = Site(station.send("describe"))
    site.has_model = True  # it will have, before any condition begins
    return site


def _keep_indexes(block: Block) -> None:
    for recording in block.recordings():
        keep_index(recording)


def _has_a_load(trial: Trial) -> bool:
    return bool(trial.load_kg or any(cue.load_kg for cue in trial.cues))
