"""The one way in which this project compiles a function."""

import ctypes
import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numpy.typing import ArrayLike, NDArray

from controllerd.kernel_cache import keep_on_disk

Array = NDArray[np.float64]
Indices = NDArray[np.int64]
Records = NDArray[Any]

Function = TypeVar("Function", bound=Callable[..., Any])
Made = TypeVar("Made")

_imported: dict[str, int] = {}
_offered: dict[str, int] = {__name__: zlib.crc32(Path(__file__).read_bytes())}
"""For each module with kernels: checksums of what they take from others, and of that with its own
source."""


def kernel(function: Function) -> Function:
    """Compile on first call and cache on disk.

    No fast-math: it would let the compiler drop the tests for NaN. Our own can neither make nor
    return an array, which spares them counting references. They are inlined into one another, as
    passing arrays takes longer than most of them do.
    """
    ours = is_ours(function)
    return _compiled(function, error_model="numpy", _nrt=not ours, forceinline=ours)


def allocating_kernel(function: Function) -> Function:
    """As `kernel`, for one that makes or returns an array."""
    return _compiled(function, error_model="numpy", _nrt=True)


def summing_kernel(function: Function) -> Function:
    """As `kernel`, but free to reorder its sums, which lets long ones use vector instructions."""
    return _compiled(function, fastmath={"reassoc"}, _nrt=not is_ours(function))


def without_gil(function: Function) -> Function:
    """As `allocating_kernel`, for fitting on several threads. The tick keeps the interpreter."""
    return _compiled(function, error_model="numpy", nogil=True, _nrt=True)


def _compiled(function: Function, **options: Any) -> Function:
    """numba's cache watches only a kernel's own file, so after an upgrade it could go on running
    the old form of a check from another. A checksum of those, in the cached name, prevents that.
    """
    module, names = function.__module__, function.__globals__
    if module not in _imported:
        homes = (
            value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", "")
            for value in names.values()
        )
        constants = [value for value in names.values() if isinstance(value, (int, float))]
        _imported[module] = zlib.crc32(repr(([_offered.get(h) for h in homes], constants)).encode())
        source = Path(names["__file__"]).read_bytes() if "__file__" in names else b""
        _offered[module] = zlib.crc32(source, _imported[module])
    function.__qualname__ += f"_{_imported[module]:08x}"
    # Ours are never called through a pointer, and the wrapper for that is slow to compile.
    options["no_cfunc_wrapper"] = is_ours(function)
    compiled = numba.njit(**options)(function)
    keep_on_disk(compiled, function, is_ours(function))
    return cast(Function, compiled)


def is_ours(function: Callable[..., Any]) -> bool:
    return function.__module__.startswith("controllerd.")


def checksum_of(function: Callable[..., Any]) -> int:
    """Of a kernel's own file, and of all that it takes from others."""
    return _offered[function.__module__]


class FirstRunNotice(event.Listener):  # type: ignore[misc]
    """Says why a first run is slow. numba tells it of a kernel only if that is not in the cache."""

    QUICK_KERNELS = 10
    """So many take only a moment."""

    def __init__(self) -> None:
        self._count = 0

    def on_start(self, compiling: event.Event) -> None:
        if compiling.data["dispatcher"].py_func.__module__ not in _imported:
            return  # one of numba's own functions, or a lab's that is never cached
        self._count += 1
        if self._count == self.QUICK_KERNELS + 1:
            with suppress(AttributeError, OSError, ValueError):  # there may be no stderr
                sys.stderr.write("Compiling kernels. This first run can take a minute longer.\n")

    def on_end(self, compiling: event.Event) -> None:
        pass


event.register("numba:compile", FirstRunNotice())


def records(count: int, /, **fields: ArrayLike) -> Records:
    """`count` rows of named floats, which a kernel reads as `row.name`."""
    table = np.zeros(count, _row_type(*fields))
    for name, value in fields.items():
        table[name] = value
    return table


@cache
def _row_type(*names: str) -> np.dtype[Any]:
    """Always the same object: at each call, numba compares any other one field by field."""
    return np.dtype([(name, np.float64) for name in names])


class Shared(ctypes.Structure):
    """A few named numbers that Python and a step's kernel both read and write as attributes.

    A subclass is decorated with `shared`, and annotates each as float, int or bool. All start at 0.
    """


def shared(kind: type[Made]) -> type[Made]:
    forms = {float: ctypes.c_double, int: ctypes.c_int64, bool: ctypes.c_bool}
    fields = [(name, forms[form]) for name, form in kind.__annotations__.items()]
    kind._fields_ = fields  # type: ignore[attr-defined]
    return kind
