"""A myoprocessor that is one kernel, which the loop can then run as a step."""

from abc import abstractmethod
from typing import Any

from controllerd.compiled import Array
from controllerd.myoprocessors.base import Myoprocessor
from controllerd.steps import Step

Call = tuple[Any, ...]
"""A kernel, then its arguments."""


class Compiled(Myoprocessor):
    @abstractmethod
    def call(self, envelopes: Array, angles: Array, torques: Array) -> Call: ...

    def run(self, envelopes: Array, angles: Array, torques: Array) -> None:
        kernel, *arguments = self.call(envelopes, angles, torques)
        kernel(*arguments)


def step_of(myoprocessor: Myoprocessor, *rows: Array) -> Step | None:
    """None for a lab's own, even if that derives from one of ours."""
    if isinstance(myoprocessor, Compiled) and type(myoprocessor).run is Compiled.run:
        return Step(*myoprocessor.call(*rows))
    return None
