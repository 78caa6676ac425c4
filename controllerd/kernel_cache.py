"""Keeps compiled kernels on disk, and loads them quickly."""

import atexit
import os
import shutil
import tempfile
import warnings
from collections.abc import Callable
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys


class _QuickCache(FunctionCache):  # type: ignore[misc]
    """numba readies its whole compiler before it loads a kernel, which takes a third of a second.

    Ours are plain arithmetic, and need only its runtime.
    """

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


def keep_on_disk(compiled: Any, function: Callable[..., Any], is_ours: bool) -> None:
    """`compiled` is numba's wrapper of the function, before its first use."""
    kind = _QuickCache if is_ours else FunctionCache
    if not is_ours:
        ready_compiler()  # on import, which is before any device is open
    try:
        compiled._cache = kind(function)
    except RuntimeError:  # numba can write neither beside the source nor in the home folder
        if _use_private_cache():
            compiled._cache = kind(function)


def ready_compiler() -> None:
    """Or the first of a lab's kernels to be loaded would do it, while the loop runs."""
    cpu_target.target_context.refresh()


def _use_private_cache() -> bool:
    """For this run and its subprocesses, which a live `load` compiles in. False if there is none.

    The cache holds code, so it is never a folder that another user could have prepared.
    """
    warnings.warn(
        "compiled code cannot be kept, so each start is slow; "
        "point NUMBA_CACHE_DIR at a folder of your own",
        stacklevel=1,
    )
    try:
        folder = tempfile.mkdtemp(prefix="controllerd-cache-")
    except OSError:
        return False
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    os.environ["NUMBA_CACHE_DIR"] = folder
    numba.config.reload_config()
    return True
