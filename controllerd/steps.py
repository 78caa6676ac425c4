"""Joins the tick's small kernels, so that Python makes one call for many of them."""

from collections.abc import Callable
from functools import partial
from typing import Any, Self

import numpy as np

from controllerd import native
from controllerd.compiled import Indices, kernel


class Step:
    """A kernel with its arguments: numbers, contiguous arrays, `Shared` and tuples of these.

    Arrays are used in place, so change what is in them, and never replace one. The kernel returns
    nothing, or a whole number from 0. Any other than 0 is a finding, and is passed to `on_finding`.
    So what is rare or needs words stays in Python.
    """

    def __init__(self, function: Callable[..., int | None], *arguments: Any) -> None:
        """It compiles the kernel, the first time."""
        entry = native.entry_of(function, arguments)
        words = native.lay_out(arguments)
        self._call = (entry, words.ctypes.data, 0)
        self._kept = (words, arguments)
        self.on_finding: Callable[[int], object] = _ignore
        self._table = np.array([self._call, (0, 0, 0)], np.int64)
        self._rows: list[Indices] = [self._table[0]]
        """Its own, and one in each `Fused` that it is part of."""
        self._run = partial(native.runner(), self._table.ctypes.data)

    def __call__(self) -> int:
        """Run it alone, and return its finding."""
        return _finding(self._table[0].data) if self._run() else 0

    def then(self, on_finding: Callable[[int], object]) -> Self:
        self.on_finding = on_finding
        return self

    def become(self, other: "Step") -> None:
        """Do from now on just what another does, wherever this step is used."""
        for row in self._rows:
            row[:] = other._call
        self._call, self._kept = other._call, other._kept
        self.on_finding = other.on_finding

    def __reduce__(self) -> Any:
        raise TypeError("a step cannot be copied, as the copy would work on the same arrays")


class Fused:
    """Runs steps in order. It returns to Python only for a finding, and then carries on."""

    def __init__(self, *steps: Step) -> None:
        self._table = np.array([*(step._call for step in steps), (0, 0, 0)], np.int64)
        self._first = self._table.ctypes.data
        self._run = native.runner()
        self._steps = {}
        for step, row in zip(steps, self._table, strict=False):
            step._rows.append(row)
            self._steps[row.ctypes.data] = (step, row.data, row.ctypes.data + row.nbytes)

    def __call__(self) -> None:
        following = self._first
        while stopped_at := self._run(following):
            step, row, following = self._steps[stopped_at]
            step.on_finding(_finding(row))


def in_python(function: Callable[[], object]) -> Step:
    """A step for what is not a kernel, such as a lab's own mechanism."""
    return Step(_give, 1).then(lambda _: function())


def nothing() -> Step:
    return Step(_give, 0)


@kernel
def _give(found: int) -> int:
    return found


def _finding(row: memoryview) -> int:
    if (found := row[native.FOUND]) == native.RAISED:
        raise RuntimeError("a kernel has failed")
    return found


def _ignore(found: int) -> None:
    pass
