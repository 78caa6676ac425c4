"""The person who runs a protocol, at a terminal or at the dashboard."""

import math
import queue
from collections.abc import Callable
from typing import Any, Literal, get_args

from controllerd.hal import Cue
from controllerd.protocols.plan import Plan

Order = Literal["pause", "resume", "redo", "abort"]
ORDERS = get_args(Order)
MAX_ANSWER = 500
WORD_POLL_S = 0.05
PIXELS_PROMPT = "The pixels, u and v, of the shoulder, the elbow and the hand: six numbers"


class Operator:
    """Any thread may put orders and answers. As it stands, nobody is there."""

    def __init__(self) -> None:
        self.orders: queue.SimpleQueue[Order] = queue.SimpleQueue()
        self.answers: queue.SimpleQueue[str] = queue.SimpleQueue()
        self.present = False
        """Without anyone, questions go unanswered, and whatever would pause the run ends it."""
        self.approves_models = False
        """Whether a fitted model waits for `resume` before it is loaded."""

    def next_order(self) -> Order | None:
        return None if self.orders.empty() else self.orders.get()

    def show(self, progress: dict[str, Any]) -> None:
        """Often: `trial`, `trials`, `phase`, `mode`, `prompt`, `left_s`, `waiting`."""

    def show_visit(self, visit: dict[str, Any]) -> None:
        """As each part of a study's visit begins: `participant`, `visit`, `part`, `order`."""

    def clear(self) -> None:
        """The trials are over, so the last one's prompt goes."""

    def tell(self, news: str) -> None:
        pass

    def review(self, fit: dict[str, Any]) -> None:
        """A model's `cross_validation`, `findings`, `cautions`, `notes` and `verdict`."""


def progress(plan: Plan, number: int, mode: str, prompt: str) -> dict[str, Any]:
    """What `Operator.show` is given at the trial of that number, counted from 1."""
    trial = plan.trials[number - 1]
    place = {"trial": number, "trials": len(plan.trials), "phase": trial.phase}
    # Questions are asked in the safe mode, but they are about another.
    return place | {"mode": trial.condition.get("about", mode), "prompt": prompt}


def wait_for_word(
    operator: Operator, wait: Callable[[float], None], shown: dict[str, Any], on_redo: str
) -> bool:
    """Between protocols. False if the operator aborts, or has gone."""
    # What was pressed before the prompt is no answer to it.
    if "abort" in list(iter(operator.next_order, None)):
        return False
    while (order := operator.next_order()) != "resume":
        if order == "abort" or not operator.present:
            return False
        if order == "redo":
            operator.tell(on_redo)
        operator.show(shown | {"waiting": "resume"})
        wait(WORD_POLL_S)
    return True


def understood(text: str, question: Cue) -> Any:
    """Text, a rating on the question's scale, or with no scale, six numbers."""
    if question.answer == "text":
        return text if 0 < len(text) <= MAX_ANSWER and text.isprintable() else None
    try:
        if question.scale:
            is_whole = question.answer == "whole"
            rating = int(text) if is_whole else float(text.replace(",", "."))
            return rating if question.scale[0] <= rating <= question.scale[1] else None
        numbers = [float(word) for word in text.replace(",", " ").split()]
    except ValueError:
        return None
    return numbers if len(numbers) == 6 and all(map(math.isfinite, numbers)) else None
