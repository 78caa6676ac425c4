"""A protocol's operator, at a terminal."""

import math
import os
import sys
import threading
from contextlib import suppress
from typing import Any, Self

from rich.console import Console
from rich.live import Live
from rich.text import Text

from controllerd.cli.fit_review import print_validation, print_verdict
from controllerd.errors import printable
from controllerd.protocols.operator import Operator, Order

WORDS: dict[str, Order] = {"p": "pause", "r": "redo", "a": "abort", "q": "abort", "": "resume"}
WORDS |= {order: order for order in WORDS.values()}
HINTS = {
    None: "p pause, r redo, a abort; then Enter",
    "resume": "Enter to go on, r to redo the last trial, a to abort",
    "answer": "type the answer, or skip; then Enter",
}


class Terminal(Operator):
    """Lines of input are orders or answers, so a pipe can give them too."""

    def __init__(self, attended: bool) -> None:
        super().__init__()
        self._console, self._last = Console(stderr=True, highlight=False), ""
        self._live = Live(console=self._console, auto_refresh=False, transient=True)
        self._attended, self._waiting = attended, None
        self._part = ""

    def __enter__(self) -> Self:
        with suppress(OSError, ValueError, AttributeError):  # there may be no input at all
            descriptor = sys.stdin.fileno()
            self.present = self._attended
            if self._attended or not os.isatty(descriptor):
                threading.Thread(target=self._listen, args=(descriptor,), daemon=True).start()
        self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._live.stop()

    def show(self, progress: dict[str, Any]) -> None:
        self._waiting, scale = progress.get("waiting"), progress.get("scale")
        # Two conditions of a study may share a mode.
        named = progress | {"mode": self._part or progress["mode"]}
        line = "[{trial}/{trials}] {phase}, {mode}: {prompt}".format(**named)
        line = line if progress["trials"] else progress["prompt"]
        line = printable(line + (_in_words(scale, progress) if scale else ""))
        if self._console.is_terminal and "left_s" in progress:
            line += f"  {math.ceil(progress['left_s'])} s"
        if line != self._last and self._console.is_terminal:
            hint = (f"\n{HINTS[self._waiting]}", "dim")
            self._live.update(Text.assemble((line, "bold"), hint), refresh=True)
        elif line != self._last:
            self.tell(line)
        self._last = line

    def show_visit(self, visit: dict[str, Any]) -> None:
        self._part = visit["part"]
        self.tell("{participant}, visit {visit}: {part}".format(**visit))
        if visit["part"] == "broken off":
            self.tell("Every finished trial is kept. The same command goes on from the next.")

    def clear(self) -> None:
        self._live.update("", refresh=True)

    def tell(self, news: str) -> None:
        self._console.print(Text(printable(news)), soft_wrap=True)

    def review(self, fit: dict[str, Any]) -> None:
        print_validation(fit["cross_validation"], self._console)
        for caution in fit["cautions"]:
            self.tell(f"warning: {caution}")
        for note in fit["notes"]:
            self.tell(f"note: {note}")
        print_verdict(fit["verdict"], self._console)

    def _listen(self, descriptor: int) -> None:
        pending, typed = b"", os.isatty(descriptor)
        with suppress(OSError):
            while data := os.read(descriptor, 4096):
                *lines, pending = (pending + data).split(b"\n")
                for line in (line.decode(errors="replace").strip() for line in lines):
                    if line.casefold() in WORDS:
                        self.orders.put(WORDS[line.casefold()])
                    elif self._waiting == "answer" or not typed:  # a stray key is no answer
                        self.answers.put(line)
        self.present = False


def _in_words(scale: list[int], question: dict[str, Any]) -> str:
    meanings = [f" = {end}" for end in question.get("ends", [])] or ["", ""]
    decimals = ", with decimals" if question.get("answer") == "continuous" else ""
    return f" ({scale[0]}{meanings[0]} to {scale[1]}{meanings[1]}{decimals})"
