"""The person who runs a protocol, at a terminal or at the dashboard."""

import math
import queue
from typing import Any, Literal, get_args

from controllerd.protocols.plan import Plan

Order = Literal["pause", "resume", "redo", "abort"]
ORDERS = get_args(Order)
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

    def clear(self) -> None:
        """The trials are over, so the last one's prompt goes."""

    def tell(self, news: str) -> None:
        pass

    def review(self, fit: dict[str, Any]) -> None:
        """A model's `scores` and `findings`."""


def progress(plan: Plan, number: int, mode: str, prompt: str) -> dict[str, Any]:
    """What `Operator.show` is given at the trial of that number, counted from 1."""
    place = {"trial": number, "trials": len(plan.trials), "phase": plan.trials[number - 1].phase}
    return place | {"mode": mode, "prompt": prompt}


def understood(text: str, scale: list[int]) -> Any:
    """A rating on the scale, or with no scale, six numbers."""
    try:
        if scale:
            return int(text) if scale[0] <= int(text) <= scale[1] else None
        numbers = [float(word) for word in text.replace(",", " ").split()]
    except ValueError:
        return None
    return numbers if len(numbers) == 6 and all(map(math.isfinite, numbers)) else None
