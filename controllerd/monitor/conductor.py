"""Runs protocols for the dashboard, one at a time."""

import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from controllerd.errors import BadInput, Failure, suggest
from controllerd.monitor.hub import Hub
from controllerd.protocols.guided import check_owner, conduct, prepare
from controllerd.protocols.operator import ORDERS, Operator
from controllerd.protocols.plan import Plan, load_protocol
from controllerd.protocols.runner import Station
from controllerd.shipped import shipped

ENDING_S = 15


class PageOperator(Operator):
    def __init__(self, hub: Hub, name: str) -> None:
        super().__init__()
        self.present = self.approves_models = True
        self._hub, self.view = hub, dict[str, Any](name=name, running=True)

    @property
    def awaits_an_answer(self) -> bool:
        return self.view.get("progress", {}).get("waiting") == "answer" and self.answers.empty()

    def update(self, **changes: Any) -> None:
        if (view := self.view | changes) != self.view:
            self.view = view
            self._hub.tell("protocol", view)

    def show(self, progress: dict[str, Any]) -> None:
        self.update(progress={key: value for key, value in progress.items() if key != "left_s"})

    def clear(self) -> None:
        self.update(progress={})

    def tell(self, news: str) -> None:
        self.update(news=news)

    def review(self, fit: dict[str, Any]) -> None:
        self.update(fit=fit)


class Conductor:
    def __init__(
        self, send: Callable[..., dict[str, Any]], hub: Hub, files: Sequence[Path]
    ) -> None:
        self._station, self._hub, self._starting = Station(send, time.sleep), hub, threading.Lock()
        self._offered = {name: name for name in shipped("protocol")} | {
            f.name: str(f) for f in files
        }
        self._operator: PageOperator | None = None
        self._thread = threading.Thread()
        hub.tell(
            "protocols", {name: load_protocol(where).about for name, where in self._offered.items()}
        )

    def handle(self, action: str, text: str, person: str | None = None) -> None:
        """`start` a protocol by name, give the one that runs an order, or `answer` its question.

        With `start`, `person` is whose the fitted model will be.
        """
        if action == "start":
            self._start(text, person)
        elif action not in (*ORDERS, "answer"):
            raise BadInput(
                f"unknown action {action[:60]!r}; {suggest(action, ('start', *ORDERS, 'answer'))}"
            )
        elif not (self._operator and self._thread.is_alive()):
            raise Failure("no protocol is running; start one first")
        elif action != "answer":
            self._operator.orders.put(action)  # type: ignore[arg-type]
        elif self._operator.awaits_an_answer:
            self._operator.answers.put(text)

    def end(self) -> None:
        """Leaves the rig in the protocol's safe mode."""
        if self._operator and self._thread.is_alive():
            self._operator.orders.put("abort")
            self._thread.join(ENDING_S)

    def _start(self, name: str, person: str | None) -> None:
        if name not in self._offered:
            raise BadInput(f"unknown protocol {name[:60]!r}; {suggest(name, self._offered)}")
        with self._starting:
            if self._thread.is_alive():
                raise Failure("a protocol is running; abort it first")
            protocol = load_protocol(self._offered[name])
            check_owner(protocol, person)
            plan = prepare(protocol, self._station, None)
            self._operator = PageOperator(self._hub, name)
            self._thread = threading.Thread(
                target=self._run, args=(plan, self._operator, person), daemon=True
            )
            self._thread.start()

    def _run(self, plan: Plan, operator: PageOperator, person: str | None) -> None:
        try:
            summary = conduct(plan, self._station, operator, person=person)
            loaded = ". The model is loaded" if "model" in summary else ""
            operator.update(
                news=f"Done: {summary['trials']} trials{loaded}", geometry=summary.get("geometry")
            )
        except Exception as error:
            operator.update(
                news=str(error) if isinstance(error, Failure) else repr(error), failed=True
            )
        operator.update(running=False, progress={})
