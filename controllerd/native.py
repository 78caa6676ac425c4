"""Calls kernels from machine code, on arguments that were laid out beforehand.

From Python, numba checks and unpacks every array on every call, which takes far longer than our
kernels do. Here each kernel gets an entry that takes one address, at which its arguments wait.
"""

import ctypes
import struct
import zlib
from collections.abc import Callable, Iterator
from functools import cache
from itertools import count
from types import FunctionType
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core.ccallback import CFunc
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from controllerd.compiled import Shared, checksum_of, is_ours, kernel
from controllerd.kernel_cache import keep_on_disk

WORD = 8
ENTRY, ARGUMENTS, FOUND = range(3)
"""The columns of a table of calls. Its last row is all zeros."""
RAISED = -1


def lay_out(arguments: tuple[Any, ...]) -> np.ndarray:
    """As 64-bit words. They hold addresses, so the arguments must be kept alive beside them."""
    return np.array(list(_words(arguments)), np.int64)


def entry_of(function: Any, arguments: tuple[Any, ...]) -> int:
    """The address of machine code that runs a kernel on `lay_out(arguments)`."""
    return _entry(function, _kind(arguments)).address


@cache
def runner() -> Callable[[int], int]:
    """`_run`, without numba's search for a form that suits its argument."""
    return _run.compile((types.int64,))  # type: ignore[attr-defined]


@kernel
def _run(row: int) -> int:
    """Make a table's calls from this row on. Returns the first to find anything, or 0."""
    while _load(row + WORD * ENTRY):
        found = _call(_load(row + WORD * ENTRY), _load(row + WORD * ARGUMENTS)) - 1
        if found:
            _store(row + WORD * FOUND, found)
            return row
        row += 3 * WORD
    return 0


def _kind(value: Any) -> Any:
    if isinstance(value, tuple):
        return types.BaseTuple.from_types([_kind(item) for item in value])
    if isinstance(value, Shared):
        return _record_kind(type(value))
    if isinstance(value, np.ndarray) and value.flags.c_contiguous:
        return _array_kind(value.dtype, value.ndim, value.flags.writeable)
    if isinstance(value, (float, int)):
        return types.float64 if isinstance(value, float) else types.int64
    raise TypeError(f"a step takes numbers, contiguous arrays, `Shared` and tuples, not {value!r}")


@cache
def _record_kind(shared: type[Shared]) -> Any:
    return numba.from_dtype(np.dtype(shared))


@cache
def _array_kind(dtype: np.dtype[Any], dimensions: int, writeable: bool) -> Any:
    return types.Array(numba.from_dtype(dtype), dimensions, "C", readonly=not writeable)


def _words(value: Any) -> Iterator[int]:
    if isinstance(value, tuple):
        for item in value:
            yield from _words(item)
    elif isinstance(value, Shared):
        yield ctypes.addressof(value)
    elif isinstance(value, np.ndarray):
        yield value.ctypes.data
        yield from value.shape
    elif isinstance(value, float):
        yield from struct.unpack("q", struct.pack("d", value))
    else:
        yield value


def _from_words(context: Any, builder: Any, kind: Any, words: Iterator[Any]) -> Any:
    """Machine code that undoes `_words`."""
    if isinstance(kind, types.BaseTuple):
        items = [_from_words(context, builder, item, words) for item in kind]
        return context.make_tuple(builder, kind, items)
    if isinstance(kind, types.Record):
        return builder.inttoptr(next(words), context.get_value_type(kind))
    if not isinstance(kind, types.Array):
        return builder.bitcast(next(words), context.get_value_type(kind))
    array = context.make_array(kind)(context, builder)
    data = builder.inttoptr(next(words), array.data.type)
    shape = [next(words) for _ in range(kind.ndim)]
    size = context.get_abi_sizeof(context.get_data_type(kind.dtype))
    strides = [context.get_constant(types.intp, size)]
    for length in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], length))
    return populate_array(array, data, shape, strides, size, meminfo=None)._getvalue()


@cache
def _entry(function: Any, kinds: Any) -> Any:
    """An entry gives what its kernel found, plus 1: numba makes it give 0 if the kernel raises."""

    @intrinsic  # type: ignore[untyped-decorator]
    def arguments_at(_: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
            words = (builder.load(_pointer(builder, values[0], n)) for n in count())
            return _from_words(context, builder, kinds, words)

        return kinds(address), generate

    source = function.py_func
    body = numba.jit(no_cpython_wrapper=True, **function.targetoptions)(source)
    template = _only_runs if source.__annotations__["return"] is None else _finds
    # Globals, since numba cannot cache a closure. The name tells the cached entries apart.
    names = {"__name__": __name__, "_body": body, "_arguments_at": arguments_at}
    entry = FunctionType(template.__code__, names)
    checksum = zlib.crc32(str(kinds).encode(), checksum_of(source))
    entry.__qualname__ = f"{source.__module__}.{source.__name__}_{checksum:08x}"
    compiled = CFunc(entry, ((types.int64,), types.int64), locals={}, options={})
    keep_on_disk(compiled, entry, is_ours(source))
    compiled.compile()
    return compiled


_body: Any
_arguments_at: Any


def _finds(address: int) -> int:
    return 1 + _body(*_arguments_at(address))  # noqa: F821


def _only_runs(address: int) -> int:
    _body(*_arguments_at(address))  # noqa: F821
    return 1


def _pointer(builder: Any, address: Any, word: int = 0) -> Any:
    place = builder.add(address, address.type(WORD * word))
    return builder.inttoptr(place, address.type.as_pointer())


@intrinsic  # type: ignore[untyped-decorator]
def _load(_: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.load(_pointer(builder, values[0]))

    return types.int64(address), generate


@intrinsic  # type: ignore[untyped-decorator]
def _store(_: Any, address: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        builder.store(values[1], _pointer(builder, values[0]))
        return context.get_dummy_value()

    return types.none(address, word), generate


@intrinsic  # type: ignore[untyped-decorator]
def _call(_: Any, entry: Any, arguments: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        kind = context.get_value_type(types.ExternalFunctionPointer(types.int64(types.int64), id))
        return builder.call(builder.inttoptr(values[0], kind), [values[1]])

    return types.int64(entry, arguments), generate
