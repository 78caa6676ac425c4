"""Copies the state out of running objects, and puts it back.

A class names the attributes that hold its state in `replay_state`. Of a lab's class that does not,
every number is taken, through attributes, lists and dictionaries, but for settings, streams,
read-only views and what it lists in `not_state`. No code is stored, so a recording cannot run any.
"""

import base64
import json
import zlib
from collections import deque
from collections.abc import Sequence
from enum import Enum
from functools import cache
from typing import Any

import numpy as np
from pydantic import BaseModel

from controllerd.compiled import Shared
from controllerd.hal import Stream

SCALARS = (bool, int, float, str, type(None))
LEFT_OUT = {"$": None}


@cache
def declared(kind: Any) -> Sequence[str] | None:
    """What a base class of ours declares cannot cover what a lab's class adds to it."""
    if issubclass(kind, Shared):
        return list(kind.__annotations__)
    if "replay_state" in vars(kind) or kind.__module__.startswith("controllerd."):
        return getattr(kind, "replay_state", None)
    return None


def capture(value: Any, seen: set[int] | None = None) -> Any:
    """Quick enough to run between two ticks."""
    kind: Any = type(value)
    if kind in SCALARS:
        return value
    seen = set() if seen is None else seen
    if id(value) in seen:
        return LEFT_OUT
    if isinstance(value, np.generic) and type(value.item()) in SCALARS:
        return value.item()
    if not isinstance(value, tuple):
        seen.add(id(value))
    if isinstance(value, np.ndarray):
        return _copy(value) if value.flags.writeable and not value.dtype.hasobject else LEFT_OUT
    if isinstance(value, (list, tuple, deque)):
        return [capture(item, seen) for item in value]
    if (names := declared(kind)) is not None:
        state = {name: getattr(value, name) for name in names}
        if isinstance(value, Shared):
            return state
        return {name: capture(item, seen) for name, item in state.items()}
    if isinstance(value, (BaseModel, Stream, Enum)) or callable(value):
        return LEFT_OUT
    frozen = getattr(getattr(value, "__dataclass_params__", None), "frozen", False)
    items = value if isinstance(value, dict) else {} if frozen else getattr(value, "__dict__", {})
    skipped = getattr(value, "not_state", ())
    return {k: capture(v, seen) for k, v in items.items() if type(k) is str and k not in skipped}


def as_json(entry: Any) -> str:
    def array(values: np.ndarray) -> dict[str, Any]:
        data = base64.b64encode(zlib.compress(values.tobytes(), 1)).decode()
        return {"$": data, "shape": values.shape, "fields": _float_fields(values.dtype)}

    return json.dumps(entry, default=array)


def restore(target: Any, saved: Any) -> Any:
    """`saved` is a capture, which may have been through JSON. Returns what stands for `target`."""
    if isinstance(saved, np.ndarray):
        return _overwritten(target, saved)
    if isinstance(saved, dict) and "$" in saved:
        return target if saved["$"] is None else _restore_array(target, saved)
    if isinstance(saved, list):
        old = [*(target or ()), *[None] * len(saved)]
        items = [restore(*pair) for pair in zip(old, saved, strict=False)]
        if isinstance(target, (list, deque)):
            target.clear()
            target.extend(items)
        elif not isinstance(target, tuple) or all(type(item) in SCALARS for item in items):
            return target if target == tuple(items) else tuple(items)
        return target
    if not isinstance(saved, dict):
        return saved
    kind: Any = type(target)
    if (names := declared(kind)) is not None:
        for name in saved.keys() & names:
            setattr(target, name, restore(getattr(target, name), saved[name]))
        return target
    attributes = target if isinstance(target, dict) else getattr(target, "__dict__", {})
    for key, item in saved.items():
        attributes[key] = restore(attributes.get(key), item)
    return target


def decoded(saved: dict[str, Any], form: Any = np.float64) -> np.ndarray:
    """An array out of `as_json`. It has this dtype, unless it says which fields it has."""
    if fields := saved.get("fields"):
        form = [(name, np.float64) for name in fields]
    data = zlib.decompress(base64.b64decode(saved["$"]))
    return np.frombuffer(data, form).reshape(saved["shape"]).copy()


def _copy(values: np.ndarray) -> np.ndarray:
    """NumPy would copy a table of records field by field, which is slow."""
    if not values.dtype.names:
        return values.copy()
    return np.ndarray(values.shape, values.dtype, bytearray(values.tobytes()))


def _float_fields(form: np.dtype[Any]) -> Sequence[str]:
    names = form.names or ()
    return names if form == [(name, np.float64) for name in names] else ()


def _overwritten(target: Any, values: np.ndarray) -> np.ndarray:
    """In place where it fits, since kernels hold the array too."""
    if not (isinstance(target, np.ndarray) and target.shape == values.shape):
        return values
    if target.dtype.names and values.dtype.names:  # by name, so that a table may gain a field
        for name in set(target.dtype.names) & set(values.dtype.names):
            target[name] = values[name]
    else:
        target[...] = values
    return target


def _restore_array(target: Any, saved: dict[str, Any]) -> np.ndarray:
    if isinstance(target, np.ndarray) and list(target.shape) == saved["shape"]:
        return _overwritten(target, decoded(saved, target.dtype))
    if target is not None and target.size:
        raise ValueError("an array has changed its shape")
    return decoded(saved)
