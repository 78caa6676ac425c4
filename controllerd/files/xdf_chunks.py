"""The pieces of an XDF 1.0 file, as bytes."""

import struct
from collections.abc import Mapping, Sequence
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from controllerd.compiled import Array
from controllerd.errors import printable
from controllerd.hal import Channel, units

MAGIC = b"XDF:"
FILE_HEADER, STREAM_HEADER, SAMPLES, CLOCK_OFFSET, BOUNDARY, STREAM_FOOTER = range(1, 7)
BOUNDARY_MARK = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")


def chunk(tag: int, *parts: bytes) -> bytes:
    return b"".join([struct.pack("<BIH", 4, 2 + sum(map(len, parts)), tag), *parts])


def _xml(content: Mapping[str, Any]) -> bytes:
    def fill(parent: Element, items: Mapping[str, Any]) -> Element:
        for key, value in items.items():
            for one in value if isinstance(value, list) else [value]:
                child = SubElement(parent, key)
                if isinstance(one, Mapping):
                    fill(child, one)
                else:
                    child.text = printable(str(one))
        return parent

    return b'<?xml version="1.0"?>' + tostring(fill(Element("info"), content))


def file_header(**more: str) -> bytes:
    return MAGIC + chunk(FILE_HEADER, _xml({"version": "1.0", **more}))


def stream_header(
    number: int,
    name: str,
    kind: str,
    channels: Sequence[Channel],
    rate_hz: float,
    about: Mapping[str, str],
) -> bytes:
    """Numbers, or at a rate of 0, markers."""
    described = [
        {"label": c.name, "unit": units.XDF_NAMES.get(c.unit, c.unit), "type": kind}
        for c in channels
    ]
    info = {
        "name": name,
        "type": kind,
        "channel_count": len(channels),
        "nominal_srate": repr(rate_hz),
        "channel_format": "double64" if rate_hz else "string",
        "desc": {"channels": {"channel": described}, "controllerd": about},
    }
    return chunk(STREAM_HEADER, struct.pack("<I", number), _xml(info))


def samples(number: int, rows: Array) -> bytes:
    """Each row is the values, then their time."""
    layout = [("stamp_bytes", "u1"), ("stamp", "<f8"), ("values", "<f8", (rows.shape[1] - 1,))]
    packed = np.empty(len(rows), layout)
    packed["stamp_bytes"], packed["stamp"], packed["values"] = 8, rows[:, -1], rows[:, :-1]
    return chunk(SAMPLES, struct.pack("<IBI", number, 4, len(rows)), packed.tobytes())


def marker(number: int, time: float, text: str) -> bytes:
    data = text.encode(errors="replace")
    return chunk(SAMPLES, struct.pack("<IBBBdBI", number, 1, 1, 8, time, 4, len(data)), data)


def same_clock(number: int, time: float) -> bytes:
    return clock_offset(number, time, 0.0)


def clock_offset(number: int, time: float, offset: float) -> bytes:
    return chunk(CLOCK_OFFSET, struct.pack("<Idd", number, time, offset))


def boundary() -> bytes:
    """A reader looks for this after a damaged chunk."""
    return chunk(BOUNDARY, BOUNDARY_MARK)


def stream_footer(number: int, first: float, last: float, count: int) -> bytes:
    info = {"first_timestamp": first, "last_timestamp": last, "sample_count": count}
    return chunk(STREAM_FOOTER, struct.pack("<I", number), _xml(info))
