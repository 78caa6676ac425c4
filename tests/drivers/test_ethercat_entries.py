"""The bus's numbers against `struct`, at any place on the wire."""

import math
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controllerd.hal.scaling import saturated
from controllerd_drivers.ethercat_entries import Entries, Entry
from controllerd_drivers.ethercat_layout import FORMATS

FORMS = st.sampled_from(list(FORMATS.values()))
NUMBERS = st.floats(allow_nan=False) | st.floats(-300, 300) | st.integers(-(2**32), 2**32)


@given(st.lists(st.tuples(FORMS, NUMBERS, st.integers(0, 9)), max_size=8))
def test_entries_travel_as_struct_packs_them_and_never_wrap(listed):
    entries, expected, held, end = [], 0, [], 0
    for form, value, gap in listed:
        data = struct.pack(f"<{form}", saturated(value, form))
        start, end = end + gap, end + gap + (1 if form == "?" else 8 * len(data))
        entries.append(Entry(form, range(start, end)))
        expected |= int.from_bytes(data, "little") << start
        held += struct.unpack(f"<{form}", data)
    size = end // 8 + 1
    sent, heard = Entries(entries, size), Entries(entries, size)
    sent.wire[:] = b"\xff" * size
    for n, (_, value, _) in enumerate(listed):
        sent.values[n] = value
    assert not sent.pack()
    assert sent.wire == expected.to_bytes(size, "little")
    heard.wire[:] = sent.wire
    heard.unpack()
    assert heard.values.tolist() == held


@pytest.mark.parametrize(("value", "bits"), [(5, 0b10100), (8, 0b11100), (-1, 0)])
def test_a_byte_that_stands_for_a_small_terminal_keeps_to_its_bits(value, bits):
    entries = Entries([Entry("B", range(2, 5))], 1)
    entries.values[0] = value
    assert not entries.pack() and entries.wire[0] == bits


@given(FORMS)
def test_what_is_not_a_number_is_never_packed(form):
    entries = Entries([Entry(form, range(8 * struct.calcsize(form)))], 8)
    entries.values[0] = math.nan
    assert entries.pack() and not any(entries.wire)
