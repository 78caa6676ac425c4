"""The one way in which this project compiles a function."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.int64]
Records = NDArray[Any]

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first call and cache on disk.

    No fast-math: it would let the compiler drop the tests for NaN.
    """
    return cast(Function, numba.njit(cache=True, error_model="numpy")(function))


def summing_kernel(function: Function) -> Function:
    """As `kernel`, but free to reorder its sums, which lets long ones use vector instructions."""
    return cast(Function, numba.njit(cache=True, fastmath={"reassoc"})(function))


def without_gil(function: Function) -> Function:
    """As `kernel`, for fitting on several threads. The tick never gives the interpreter up."""
    return cast(Function, numba.njit(cache=True, error_model="numpy", nogil=True)(function))


def records(count: int, /, **fields: ArrayLike) -> Records:
    """`count` rows of named floats, which a kernel takes as one argument and reads as `row.name`.

    Each argument adds to the cost of a call, so related numbers travel together.
    """
    table = np.zeros(count, np.dtype([(name, np.float64) for name in fields]))
    for name, value in fields.items():
        table[name] = value
    return table
