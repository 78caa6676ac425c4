"""Leads a wearer through a plan's trials, by the daemon's own commands."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from controllerd.config.profile import IDLE
from controllerd.errors import Failure
from controllerd.hal import Cue
from controllerd.protocols.operator import PIXELS_PROMPT, Operator, understood
from controllerd.protocols.phases.base import Trial, cue
from controllerd.protocols.plan import Plan
from controllerd.protocols.scoring import NEAR, score

POLL_S = 0.02
GUIDE_SPEED, MIN_GUIDE_S = {"angle": 0.6, "handle": 0.1}, 1.5
UNATTENDED_S = 3.0


@dataclass(frozen=True)
class Station:
    """A daemon, or a simulation that stands in for one."""

    send: Callable[..., dict[str, Any]]
    wait: Callable[[float], None]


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


class Interrupted(Exception):
    """Its arguments are an order, and any reason."""


class Runner:
    """It switches only from the mode that it last saw, so it can never undo a stop or an `idle`."""

    def __init__(self, plan: Plan, station: Station, operator: Operator) -> None:
        self._plan = plan
        self._send = station.send
        self._wait = station.wait
        self._operator = operator
        wanted = (plan.site.space, "handle_force", "marker")
        self._names = [name for name in wanted if name in plan.site.groups]
        self._index, self._load_kg, self._began_scoring = 0, 0.0, False
        self._changed: dict[str, Any] = {}
        self._mode = self._send("status")["mode"]
        self.done: dict[int, Done] = {}
        self.redone = 0

    def run(self) -> None:
        try:
            while self._index < len(self._plan.trials):
                try:
                    self._attempt(self._plan.trials[self._index])
                    self._index += 1
                except Interrupted as interruption:
                    self._recover(*interruption.args)
        finally:
            self._stand_down()
            with suppress(Failure):
                self._send("cue", cue={"kind": "end", "protocol": self._plan.protocol.name})

    def wait_for_resume(self, prompt: str) -> None:
        while (order := self._order()) != "resume":
            if order == "abort" or not self._operator.present:
                raise Failure(f"the protocol was aborted ({prompt})")
            if order == "redo" and 0 < self._index < len(self._plan.trials):
                self._index -= 1
                return
            self._progress(prompt, waiting="resume")
            self._wait(POLL_S)

    def _attempt(self, trial: Trial) -> None:
        self._began_scoring = False
        self.done.pop(self._index, None)
        if trial.load_kg != self._load_kg:
            self._stand_down()  # or a law that carries the old load would lift the arm
            self._change_load(trial.load_kg)
        self._tune({f"{trial.mode}.{key}": value for key, value in trial.settings.items()})
        if trial.start:
            self._guide(trial, np.array(trial.start))
        self._switch(trial.mode)
        done = Done(trial, self._look()["time"])
        self._note("began")
        try:
            for step in trial.cues:
                self._began_scoring |= bool(step.step) or step.kind == "ask"
                if step.kind == "ask":
                    done.answers[step.prompt] = self._ask(step, trial)
                else:
                    self._play(step, done)
            if trial.task == "markers" and "marker" not in self._names:
                done.answers["pixels"] = self._ask(cue("ask", PIXELS_PROMPT, 0), trial)
        except BaseException:
            with suppress(Failure):
                self._note("discarded")
            raise
        done.ended, self.done[self._index] = self._look()["time"], done
        self._note("ended")

    def _recover(self, order: str, reason: str = "") -> None:
        self.redone += 1
        if order == "abort":
            raise Failure("the protocol was aborted")
        if order == "redo":
            self._index -= self._index > 0 and not self._began_scoring
            return
        self._stand_down()
        self._operator.tell(reason or "Paused")
        self._send("cue", cue={"kind": "still", "prompt": "Paused", "load_kg": self._load_kg})
        self.wait_for_resume(reason or "paused")
        self._mode = self._send("status")["mode"]

    def _change_load(self, load_kg: float) -> None:
        prompt = f"Take the {load_kg:g} kg load" if load_kg else "Put the load down"
        self._play(cue("still", prompt, UNATTENDED_S, load_kg=load_kg))
        self._load_kg = load_kg
        if self._operator.present:
            self.wait_for_resume(prompt)

    def _guide(self, trial: Trial, start: np.ndarray) -> None:
        space = self._plan.site.space
        here = self._look()["signals"][space]
        if (distance := float(np.linalg.norm(start - here))) > NEAR[space]:
            self._switch(self._plan.safe_mode if trial.held else trial.mode)
            seconds = max(MIN_GUIDE_S, distance / GUIDE_SPEED[space])
            path = [self._look()["signals"][space], start.tolist()]
            self._play(cue("track", "Move to the start", seconds + 1, path=path, move_s=seconds))

    def _play(self, step: Cue, done: Done | None = None) -> None:
        self._show(step)
        began, times, samples = self._look()["time"], [], []
        while (elapsed := (seen := self._look())["time"] - began) < step.duration_s - 1e-6:
            times.append(elapsed)
            samples.append(seen["signals"])
            self._progress(step.prompt, left_s=step.duration_s - elapsed)
            self._wait(min(POLL_S, step.duration_s - elapsed))
        if done and step.step:
            done.scored.append((began, seen["time"]))
            done.samples = samples if done.trial.task == "markers" else []
            if result := score(step, self._plan.site.space, times, samples):
                done.results.append(result)
                self._send("note", event="result", details={"trial": self._index + 1} | result)

    def _ask(self, question: Cue, trial: Trial) -> Any:
        self._show(question)
        answers, answer = self._operator.answers, None
        while answer is None and (self._operator.present or not answers.empty()):
            self._look()
            self._progress(question.prompt, waiting="answer", scale=question.scale)
            if answers.empty():
                self._wait(POLL_S)
            elif (text := answers.get().strip()) == "skip":
                break
            elif (answer := understood(text, question.scale)) is None:
                self._operator.tell(f"{text[:40]!r} is not an answer to that; try again, or 'skip'")
        place = {"phase": trial.phase, "mode": trial.condition.get("about", trial.mode)}
        details = {"question": question.prompt, "answer": answer, "scale": question.scale}
        self._send("note", event="answer", details={"trial": self._index + 1} | details | place)
        return answer

    def _look(self) -> dict[str, Any]:
        seen = self._send("signals", names=self._names)
        if (order := self._order()) in ("pause", "redo", "abort"):
            raise Interrupted(order)
        if seen["mode"] != self._mode or seen["state"] == "fault":
            cause = self._send("status")["fault"] or "someone changed its mode"
            raise Interrupted("pause", f"the rig left {self._mode}: {cause}")
        return seen

    def _order(self) -> str | None:
        return None if self._operator.orders.empty() else self._operator.orders.get()

    def _switch(self, mode: str) -> None:
        if mode != self._mode:
            try:
                self._send("mode", name=mode, only_from=self._mode)
            except Failure as error:
                raise Interrupted("pause", str(error)) from None
            self._mode = mode

    def _tune(self, wanted: dict[str, Any]) -> None:
        """What an earlier trial changed goes back as it was."""
        for key in dict.fromkeys([*self._changed, *wanted]):
            mode, _, setting = key.rpartition(".")
            usual = self._plan.site.laws[mode]["settings"][setting]
            if (value := wanted.get(key, usual)) != self._changed.get(key, usual):
                self._send("set", key=key, value=value)
                self._changed[key] = value

    def _stand_down(self) -> None:
        if self._mode != IDLE:  # standing down never turns the motors on
            with suppress(Interrupted):
                self._switch(self._plan.safe_mode)
        with suppress(Failure):
            self._tune({})

    def _show(self, step: Cue) -> None:
        plan = self._plan
        place: dict[str, Any] = {
            "protocol": plan.protocol.name,
            "phase": plan.trials[self._index].phase,
        }
        place |= {"trial": self._index + 1, "trials": len(plan.trials), "load_kg": self._load_kg}
        self._send("cue", cue=place | step.model_dump(exclude_unset=True))

    def _note(self, status: str) -> None:
        trial = self._plan.trials[self._index]
        about = {
            key: getattr(trial, key) for key in ("phase", "task", "mode", "condition", "settings")
        }
        self._send(
            "note", event="trial", details={"trial": self._index + 1, "status": status} | about
        )

    def _progress(self, prompt: str, **more: Any) -> None:
        trials = self._plan.trials
        index = min(self._index, len(trials) - 1)
        place = {"trial": index + 1, "trials": len(trials), "phase": trials[index].phase}
        self._operator.show(place | {"mode": self._mode, "prompt": prompt} | more)
