"""One go at one trial: the load, the way to the start, the cues, and what is noted of them."""

from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from controllerd.errors import Failure
from controllerd.hal import Cue
from controllerd.protocols.interruptions import reason_for
from controllerd.protocols.operator import PIXELS_PROMPT, progress, understood
from controllerd.protocols.phases.base import Trial, cue
from controllerd.protocols.scoring import NEAR, score
from controllerd.protocols.stage import POLL_S, Stage

GUIDE_SPEED = {"angle": 0.6, "handle": 0.1}
MIN_GUIDE_S = 1.5
LOAD_CHANGE_S = 3.0


@dataclass
class Done:
    """A trial that was carried out to its end. Times are the daemon's."""

    trial: Trial
    began: float = 0.0
    ended: float = 0.0
    scored: list[tuple[float, float]] = field(default_factory=list)
    samples: list[dict[str, Any]] = field(default_factory=list)
    results: list[dict[str, Any]] = field(default_factory=list)
    answers: dict[str, Any] = field(default_factory=dict)


class Attempt:
    """Its number and its trial never change: going back ends it, and another is made."""

    def __init__(self, stage: Stage, number: int) -> None:
        self._stage = stage
        self._number = number
        self._trial = stage.plan.trials[number - 1]
        self._done = Done(self._trial)
        self.is_under_way = False
        """Whether it has reached a scored step or a question."""

    def run(self) -> Done:
        self._prepare()
        self._done.began = self._stage.look()["time"]
        self._note_status("began")
        try:
            self._perform()
            self._done.ended = self._stage.look()["time"]
            self._stage.check_set_up()
        except BaseException as error:
            with suppress(Failure):
                self._note_status("discarded", reason=reason_for(error))
            raise
        self._note_status("ended")
        self._stage.load.is_certain = True  # the wearer has followed every cue
        return self._done

    def _prepare(self) -> None:
        stage, trial = self._stage, self._trial
        stage.look()
        stage.check_set_up()
        if stage.load.asked_kg != trial.load_kg or not stage.load.is_certain:
            self._change_load()
        stage.hold.tune({f"{trial.mode}.{key}": value for key, value in trial.settings.items()})
        if trial.start:
            self._guide(trial.start)
        stage.hold.switch(trial.mode)

    def _change_load(self) -> None:
        stage, load_kg = self._stage, self._trial.load_kg
        stage.hold.stand_down()  # or a law that carries the old load would lift the arm
        prompt = f"Take the {load_kg:g} kg load" if load_kg else "Put the load down"
        self._play(cue("still", prompt, LOAD_CHANGE_S))
        if stage.operator.present:
            stage.wait_for_resume(lambda: self._progress(prompt, waiting="resume"))
        stage.load.is_certain = True

    def _guide(self, start: list[float]) -> None:
        stage, trial = self._stage, self._trial
        space = stage.plan.site.space
        distance = float(np.linalg.norm(np.subtract(start, self._here())))
        if distance <= NEAR[space]:
            return
        stage.hold.switch(stage.plan.safe_mode if trial.held else trial.mode)
        seconds = max(MIN_GUIDE_S, distance / GUIDE_SPEED[space])
        path = [self._here(), start]
        self._play(cue("track", "Move to the start", seconds + 1, path=path, move_s=seconds))

    def _here(self) -> Any:
        stage, site = self._stage, self._stage.plan.site
        sensed = stage.look()["signals"][site.space]
        return sensed if stage.sitting.is_in_robot else stage.sitting.aim or sensed

    def _perform(self) -> None:
        for step in self._trial.cues:
            if step.step or step.kind == "ask":
                self.is_under_way = True
            if step.kind == "ask":
                self._done.answers[step.prompt] = self._ask(step)
            else:
                self._play(step)
        if self._trial.task == "markers" and "marker" not in self._stage.plan.site.groups:
            self._done.answers["pixels"] = self._ask(cue("ask", PIXELS_PROMPT, 0))

    def _play(self, step: Cue) -> None:
        self._show(step)
        times, samples = [], []
        seen = self._stage.look()
        began = seen["time"]
        left_s = step.duration_s
        while left_s > 1e-6:
            times.append(seen["time"] - began)
            samples.append(seen["signals"])
            self._progress(step.prompt, left_s=left_s)
            self._stage.wait(min(POLL_S, left_s))
            seen = self._stage.look()
            left_s = step.duration_s - (seen["time"] - began)
        if step.step:
            self._done.scored.append((began, seen["time"]))
            self._score(step, times, samples)

    def _score(self, step: Cue, times: list[float], samples: list[dict[str, Any]]) -> None:
        if self._trial.task == "markers":
            self._done.samples = samples
        result = score(step, self._stage.plan.site.space, times, samples)
        if result and self._stage.sitting.is_in_robot:
            self._done.results.append(result)
            self._note("result", result)

    def _ask(self, question: Cue) -> Any:
        self._show(question)
        answer = self._wait_for_answer(question)
        trial = self._trial
        details = {"question": question.prompt, "answer": answer, "scale": question.scale}
        details |= {"ends": question.ends} if question.ends else {}
        place = {"phase": trial.phase, "mode": trial.condition.get("about", trial.mode)}
        self._note("answer", details | place)
        return answer

    def _wait_for_answer(self, question: Cue) -> Any:
        """None if the question is skipped, or nobody is there."""
        operator = self._stage.operator
        form = question.model_dump(include={"scale", "ends", "answer"})
        while operator.present or not operator.answers.empty():
            self._stage.look()
            self._progress(question.prompt, waiting="answer", **form)
            if operator.answers.empty():
                self._stage.wait(POLL_S)
                continue
            text = operator.answers.get().strip()
            if text == "skip":
                return None
            if (answer := understood(text, question)) is not None:
                return answer
            operator.tell(f"{text[:40]!r} is not an answer to that; try again, or 'skip'")
        return None

    def _show(self, step: Cue) -> None:
        plan, load, sitting = self._stage.plan, self._stage.load, self._stage.sitting
        shown: dict[str, Any] = {
            "protocol": plan.protocol.name,
            "phase": self._trial.phase,
            "trial": self._number,
            "trials": len(plan.trials),
            "load_kg": self._trial.load_kg,
        }
        shown |= step.model_dump(exclude_unset=True)
        if shown["load_kg"] != load.asked_kg:  # at a prompt, or in the middle of pick and place
            load.asked_kg = shown["load_kg"]
            load.is_certain = False
        if not sitting.is_in_robot:
            shown["feedback"] = False
            sitting.aim = step.path[-1] if step.path else sitting.aim
        self._stage.send("cue", cue=shown)

    def _note_status(self, status: str, **more: str) -> None:
        keys = ("phase", "task", "mode", "condition", "settings")
        about = {key: getattr(self._trial, key) for key in keys}
        self._note("trial", {"status": status} | about | more)

    def _note(self, event: str, details: dict[str, Any]) -> None:
        self._stage.send("note", event=event, details={"trial": self._number} | details)

    def _progress(self, prompt: str, **more: Any) -> None:
        stage = self._stage
        stage.operator.show(progress(stage.plan, self._number, stage.hold.mode, prompt) | more)
