"""Runs protocols and visits for the dashboard, one at a time."""

import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from controllerd.errors import BadInput, Failure, suggest
from controllerd.monitor.hub import Hub
from controllerd.monitor.offers import roster, suitable
from controllerd.protocols.guided import check_owner, conduct, prepare
from controllerd.protocols.operator import ORDERS, Operator
from controllerd.protocols.plan import Plan, load_protocol
from controllerd.protocols.runner import Station
from controllerd.shipped import shipped
from controllerd.study.folder import Study
from controllerd.study.room import site_of
from controllerd.study.visiting import Appointment, next_number, run_visit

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

    def show_visit(self, visit: dict[str, Any]) -> None:
        self._hub.tell("visit", visit)
        self.update(fit=None)

    def clear(self) -> None:
        self.update(progress={})

    def tell(self, news: str) -> None:
        self.update(news=news)

    def review(self, fit: dict[str, Any]) -> None:
        self.update(fit=fit)


class Conductor:
    def __init__(
        self,
        send: Callable[..., dict[str, Any]],
        hub: Hub,
        files: Sequence[Path],
        study: Path | None = None,
    ) -> None:
        self._station, self._hub, self._starting = Station(send, time.sleep), hub, threading.Lock()
        self._offered = {name: name for name in shipped("protocol")} | {
            f.name: str(f) for f in files
        }
        self._operator: PageOperator | None = None
        self._thread = threading.Thread()
        self._study = study
        for file in files:  # a mistake in one is told at once, in the terminal
            load_protocol(str(file))
        if study:
            Study(study)

    def offer(self) -> None:
        """Whenever the rig may have changed. Slow, as it plans every protocol."""
        self._show_roster()
        with suppress(Failure):  # the daemon has gone, and the next one will be asked again
            suited, unsuited = suitable(self._offered, site_of(self._station))
            self._hub.tell("protocols", suited)
            own = [why for name, why in unsuited.items() if name not in shipped("protocol")]
            self._hub.tell("unsuited", own)

    def start_visit(self, code: str, body: dict[str, Any], recalibrate: bool) -> None:
        """`body` may have their `height_m`, `mass_kg` and `side`."""
        from controllerd.study.appointments import at_the_daemon  # it brings the simulator

        if self._study is None:
            raise BadInput("no study is open; start the monitor with --study FOLDER")
        with self._starting:
            self._refuse_if_busy()
            study = Study(self._study)
            appointment = at_the_daemon(study, code, body, self._station)
            if next_number(study, appointment.participant) is None:
                raise BadInput(f"{code} has finished; add [[visits]] to study.toml for more")
            self._launch(code, partial(_visit, appointment, recalibrate))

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
            self._refuse_if_busy()
            protocol = load_protocol(self._offered[name])
            check_owner(protocol, person)
            plan = prepare(protocol, self._station, None)
            self._launch(name, partial(self._conduct, plan, person))

    def _refuse_if_busy(self) -> None:
        if self._thread.is_alive():
            raise Failure("a protocol is running; abort it first")

    def _launch(self, name: str, work: Callable[[PageOperator], None]) -> None:
        self._operator = PageOperator(self._hub, name)
        self._thread = threading.Thread(target=self._run, args=(work, self._operator), daemon=True)
        self._thread.start()

    def _run(self, work: Callable[[PageOperator], None], operator: PageOperator) -> None:
        try:
            work(operator)
        except Exception as error:
            operator.update(
                news=str(error) if isinstance(error, Failure) else repr(error), failed=True
            )
        self._show_roster()
        operator.update(running=False, progress={})

    def _conduct(self, plan: Plan, person: str | None, operator: PageOperator) -> None:
        summary = conduct(plan, self._station, operator, person=person)
        loaded = ". The model is loaded" if "model" in summary else ""
        operator.update(
            news=f"Done: {summary['trials']} trials{loaded}", geometry=summary.get("geometry")
        )

    def _show_roster(self) -> None:
        if self._study:
            self._hub.tell("study", roster(self._study))


def _visit(appointment: Appointment, recalibrate: bool, operator: PageOperator) -> None:
    visit = run_visit(appointment, operator, recalibrate)
    operator.update(news=f"Done: visit {visit.number} of {visit.participant.code}")
