"""Between the numbers of a bus's entries and their bits on the wire."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from controllerd.compiled import Array, Indices, Records, kernel, records
from controllerd.hal.scaling import SPANS
from controllerd.steps import Step


class Entry(NamedTuple):
    form: str
    """As `struct` names it."""
    places: Sequence[int]
    """Where each of its bits travels, the lowest first."""

    @property
    def span(self) -> tuple[float, float]:
        """A u8 may stand for a terminal of fewer bits, and must not wrap there either."""
        return (0, 2 ** len(self.places) - 1) if self.form == "B" else SPANS[self.form]


class Entries:
    """It moves bits, not bytes, as terminals of under 8 bits share a byte, and may straddle two.

    `pack` makes `wire` from `values`, each held to its span, and finds 1 if one is not a number.
    `unpack` does the reverse.
    """

    def __init__(self, entries: Sequence[Entry], wire_size: int) -> None:
        values, wire = np.zeros(len(entries)), np.zeros(wire_size, np.uint8)
        self.values, self.wire = values.data, wire.data  # far quicker to use than the arrays
        widths = np.array([len(entry.places) for entry in entries], np.int64)
        table = records(
            len(entries),
            first=widths.cumsum() - widths,
            width=widths,
            is_float=[entry.form in "fd" for entry in entries],
            low=[entry.span[0] for entry in entries],
            high=[entry.span[1] for entry in entries],
        )
        places = np.array([place for entry in entries for place in entry.places], np.int64)
        self.pack = Step(_pack, table, places, values, wire)
        self.unpack = Step(_unpack, table, places, wire, values)


@kernel
def _pack(table: Records, places: Indices, values: Array, wire: Any) -> int:
    for value in values:
        if math.isnan(value):
            return 1
    for n in range(len(wire)):
        wire[n] = 0
    for e in range(len(table)):
        entry = table[e]
        bits = _bits_of(entry, min(max(values[e], entry.low), entry.high))
        for n in range(int(entry.width)):
            place = places[int(entry.first) + n]
            wire[place >> 3] |= (bits >> n & 1) << (place & 7)
    return 0


@kernel
def _unpack(table: Records, places: Indices, wire: Any, values: Array) -> None:
    for e in range(len(table)):
        entry, bits = table[e], 0
        for n in range(int(entry.width)):
            place = places[int(entry.first) + n]
            bits |= (wire[place >> 3] >> (place & 7) & 1) << n
        values[e] = _value_of(entry, bits)


@kernel
def _bits_of(entry: Any, value: float) -> int:
    if not entry.is_float:
        return int(np.rint(value))
    if entry.width == 32:
        return int(np.float32(value).view(np.int32))
    return int(np.float64(value).view(np.int64))


@kernel
def _value_of(entry: Any, bits: int) -> float:
    if not entry.is_float:
        return float(bits - (1 << int(entry.width)) if bits > entry.high else bits)
    if entry.width == 32:
        return float(np.int32(bits).view(np.float32))
    return float(np.int64(bits).view(np.float64))
