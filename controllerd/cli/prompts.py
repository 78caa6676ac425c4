"""The operator of `commission`, at a terminal, with live angles beside each question."""

import math
import select
import shutil
import sys
import termios

import click
import numpy as np

from controllerd.commissioning.bench import Bench
from controllerd.commissioning.operator import Operator, described
from controllerd.compiled import Array
from controllerd.errors import Failure

REFRESH_S = 0.1
MAX_WEIGHT_KG = 10.0


class Prompts(Operator):
    _is_clear = False

    def clear_rig(self, bench: Bench) -> None:
        if self._is_clear:  # nobody has been asked to touch it since
            return
        question = (
            "Take everybody and any weight out of the rig, let its links down, and stand clear "
            "with the stop button at hand. The motors may then move. Type yes to go on."
        )
        while (answer := self._ask(bench, question)) not in ("y", "yes"):
            if answer in ("n", "no", "q"):
                raise Failure("stopped at your word; no motor was on")
        self._is_clear = True

    def hold(self, bench: Bench, pose: Array) -> bool:
        question = f"The motors are off. Hold {described(bench, pose)}, and press Enter; s skips."
        is_held = self._ask(bench, question) not in ("s", "skip")
        self._is_clear = self._is_clear and not is_held
        return is_held

    def hang(self, bench: Bench) -> float:
        question = "Keep that pose, and hang 1 to 2 kg from the force sensor. Type its kg; s skips."
        while (answer := self._ask(bench, question)) not in ("s", "skip"):
            try:
                kg = float(answer.removesuffix("kg").replace(",", "."))
            except ValueError:
                kg = math.nan
            if 0 < kg <= MAX_WEIGHT_KG:
                return kg
            self.tell(f"That is no mass between 0 and {MAX_WEIGHT_KG:g} kg.")
        return 0.0

    def _ask(self, bench: Bench, question: str) -> str:
        termios.tcflush(sys.stdin, termios.TCIFLUSH)  # a key pressed earlier is no answer
        self.tell(question)
        click.echo(err=True)
        while not select.select([sys.stdin], [], [], 0)[0]:
            bench.idle(REFRESH_S)
            if sys.stderr.isatty():  # on the line above that in which they type
                click.echo(f"\x1b7\x1b[A\r\x1b[K{_readings(bench)}\x1b8", err=True, nl=False)
        line = sys.stdin.readline()
        if not line:
            raise Failure("the terminal closed; no motor was on")
        return line.strip().casefold()


def _readings(bench: Bench) -> str:
    parts = []
    for name, unit in bench.sensors:
        value = bench.signals[name][0]
        parts.append(
            f"{name} {np.degrees(value):.1f}°" if unit == "rad" else f"{name} {value:.2f} {unit}"
        )
    return "  ".join(parts)[: shutil.get_terminal_size().columns - 1]
