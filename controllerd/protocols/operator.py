"""The person who runs a protocol, at a terminal or at the dashboard."""

import math
import queue
from typing import Any, Literal, get_args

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

    def show(self, progress: dict[str, Any]) -> None:
        """Often: `trial`, `trials`, `phase`, `mode`, `prompt`, `left_s`, `waiting`."""

    def clear(self) -> None:
        """The trials are over, so the last one's prompt goes."""

    def tell(self, news: str) -> None:
        pass

    def review(self, fit: dict[str, Any]) -> None:
        """A model's `scores` and `findings`."""


def understood(text: str, scale: list[int]) -> Any:
    """A rating on the scale, or with no scale, six numbers."""
    try:
        if scale:
            return int(text) if scale[0] <= int(text) <= scale[1] else None
        numbers = [float(word) for word in text.replace(",", " ").split()]
    except ValueError:
        return None
    return numbers if len(numbers) == 6 and all(map(math.isfinite, numbers)) else None
