"""A myoprocessor that is one kernel, which the loop can then call at little cost."""

from abc import abstractmethod

import numpy as np

from controllerd.compiled import Array
from controllerd.myoprocessors.base import Myoprocessor
from controllerd.steps import Step


class Compiled(Myoprocessor):
    @abstractmethod
    def step_on(self, envelopes: Array, angles: Array, torques: Array) -> Step:
        """A step that does what `run` would on these arrays."""

    def run(self, envelopes: Array, angles: Array, torques: Array) -> None:
        rows = [np.require(part, np.float64, ("C", "W")) for part in (envelopes, angles, torques)]
        self.step_on(*rows)()
        if rows[-1] is not torques:
            torques[:] = rows[-1]
