"""EMG in, safe robot assistance out, at 1 kHz. The names here are the whole Python API."""

import importlib
from typing import TYPE_CHECKING, Any

from controllerd.errors import BadInput, Failure

if TYPE_CHECKING:
    from controllerd.api import (
        Model,
        Recording,
        Trace,
        evaluate,
        fit,
        load_model,
        load_recording,
        predict,
    )
    from controllerd.remote import Daemon

__version__ = "0.1.0"
__all__ = [
    "BadInput",
    "Daemon",
    "Failure",
    "Model",
    "Recording",
    "Trace",
    "evaluate",
    "fit",
    "load_model",
    "load_recording",
    "predict",
]


def __getattr__(name: str) -> Any:
    """On first use, so that `controllerd stop` does not wait for NumPy."""
    if name not in __all__:
        raise AttributeError(f"controllerd has no {name!r}")
    home = "remote" if name == "Daemon" else "api"
    return getattr(importlib.import_module(f"controllerd.{home}"), name)
