"""Carries a running law's state into the law that a live `set` makes.

A law does not say which of its numbers are state. So it is also built twice on one frozen copy of
its inputs, with the old and with the new settings. What differs between those two comes from the
settings, and all else is carried over.
"""

from contextlib import suppress
from typing import Any

import numpy as np

from controllerd.errors import MISHAPS
from controllerd.laws.base import Law
from controllerd.loop.modes import Mode
from controllerd.loop.snapshot import LEFT_OUT, capture, restore


class _Reshaped(Exception):
    """The state does not fit the new law, as when the settings change a window's length."""


class Carry:
    def __init__(self, old: Mode, new: Mode) -> None:
        """Slow, and safe in another thread."""
        frozen = {name: view.copy() for name, view in (old.inputs | new.inputs).items()}
        self._old = _probe(old, frozen)
        self._new = _probe(new, frozen)

    def apply(self, running: Law, law: Law) -> None:
        """Between two ticks. A law whose state no longer fits starts afresh."""
        with suppress(_Reshaped):
            restore(law, _carried(capture(running), *self._old, *self._new))


def _probe(mode: Mode, frozen: dict[str, Any]) -> tuple[Any, Any]:
    """The law's numbers when it is new, and after one step."""
    inputs = {name: frozen[name].copy() for name in mode.inputs}
    for name, values in inputs.items():
        values.flags.writeable = mode.inputs[name].flags.writeable
    law = mode.make_law(inputs)
    fresh = capture(law)
    with suppress(*MISHAPS):  # a law that fails is caught when it runs
        law.step()
    return fresh, capture(law)


def _carried(running: Any, old: Any, old_stepped: Any, new: Any, new_stepped: Any) -> Any:
    """What to restore into the new law, in the place of one of its parts."""
    versions = (running, old, old_stepped, new, new_stepped)
    if any(version is LEFT_OUT for version in versions):
        return LEFT_OUT
    if all(isinstance(version, dict) for version in versions) and old:
        shared = [key for key in old if all(key in version for version in versions)]
        return {key: _carried(*(version[key] for version in versions)) for key in shared}
    if isinstance(old, (list, np.ndarray)) and _shape(old) != _shape(new):
        raise _Reshaped
    if all(_shape(version) == _shape(old) for version in versions):
        if isinstance(old, list):
            return [_carried(*items) for items in zip(*versions, strict=True)]
        if isinstance(old, np.ndarray):
            return _carried_array(*versions)
    if not _same(old, new):
        return LEFT_OUT
    if not _fits(running, old):
        raise _Reshaped
    # Some laws work a constant out from their settings on their first step.
    return new_stepped if _same(running, old_stepped) else running


def _carried_array(*versions: np.ndarray) -> np.ndarray:
    running, old, old_stepped, new, new_stepped = versions
    if running.dtype.names:
        carried = running.copy()
        for field in running.dtype.names:
            carried[field] = _carried_array(*(version[field] for version in versions))
        return carried
    state = np.where(_equal(running, old_stepped), new_stepped, running)
    return np.where(_equal(old, new), state, new)


def _fits(running: Any, fresh: Any) -> bool:
    """Numbers can be put anywhere, but a list or an object that the law made later cannot."""
    if not isinstance(running, (list, dict)):
        return True
    items = running.values() if isinstance(running, dict) else running
    return type(running) is type(fresh) and all(_fits(item, None) for item in items)


def _shape(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.shape, value.dtype
    return len(value) if isinstance(value, list) else None


def _same(one: Any, other: Any) -> bool:
    if type(one) is not type(other) or _shape(one) != _shape(other):
        return False
    if isinstance(one, dict):
        return one.keys() == other.keys() and all(_same(one[key], other[key]) for key in one)
    if isinstance(one, list):
        return all(map(_same, one, other))
    return bool(np.all(_equal(one, other)))


def _equal(one: Any, other: Any) -> Any:
    """NaN, which often stands for "not yet known", equals itself."""
    return (one == other) | ((one != one) & (other != other))
