"""Copies the numbers out of running objects, a lab's own laws too, and puts them back.

It follows attributes, lists and dictionaries. Settings, streams, read-only views and whatever a
class lists in `not_state` are left out. No code is stored, so a recording cannot run any.
"""

import base64
import json
import zlib
from collections import deque
from enum import Enum
from typing import Any

import numpy as np
from pydantic import BaseModel

from controllerd.hal import Stream

SCALARS = (bool, int, float, str, type(None))
LEFT_OUT = {"$": None}


def capture(value: Any, seen: set[int] | None = None) -> Any:
    """Quick enough to run between two ticks."""
    if type(value) in SCALARS:
        return value
    seen = set() if seen is None else seen
    if isinstance(value, np.generic) and type(value.item()) in SCALARS:
        return value.item()
    if id(value) in seen or isinstance(value, (BaseModel, Stream, Enum)) or callable(value):
        return LEFT_OUT
    if not isinstance(value, tuple):
        seen.add(id(value))
    if isinstance(value, np.ndarray):
        return value.copy() if value.flags.writeable and not value.dtype.hasobject else LEFT_OUT
    if isinstance(value, (list, tuple, deque)):
        return [capture(item, seen) for item in value]
    frozen = getattr(getattr(value, "__dataclass_params__", None), "frozen", False)
    items = value if isinstance(value, dict) else {} if frozen else getattr(value, "__dict__", {})
    skipped = getattr(value, "not_state", ())
    return {k: capture(v, seen) for k, v in items.items() if type(k) is str and k not in skipped}


def as_json(entry: Any) -> str:
    def array(values: np.ndarray) -> dict[str, Any]:
        data = base64.b64encode(zlib.compress(values.tobytes(), 1)).decode()
        return {"$": data, "shape": values.shape}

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
    attributes = target if isinstance(target, dict) else getattr(target, "__dict__", {})
    for key, item in saved.items():
        attributes[key] = restore(attributes.get(key), item)
    return target


def _overwritten(target: Any, values: np.ndarray) -> np.ndarray:
    """In place where it fits, since kernels hold the array too."""
    if isinstance(target, np.ndarray) and target.shape == values.shape:
        target[...] = values
        return target
    return values


def _restore_array(target: Any, saved: dict[str, Any]) -> np.ndarray:
    data = zlib.decompress(base64.b64decode(saved["$"]))
    if isinstance(target, np.ndarray) and list(target.shape) == saved["shape"]:
        target[...] = np.frombuffer(data, target.dtype).reshape(target.shape)
        return target
    if target is not None and target.size:
        raise ValueError("an array has changed its shape")
    return np.frombuffer(data).reshape(saved["shape"]).copy()
