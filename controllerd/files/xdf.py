"""XDF files: their headers alone, a chunk at a time, or as tables that are read on demand."""

import logging
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

from controllerd.compiled import Array
from controllerd.files.column import columns_of
from controllerd.files.libraries import reading
from controllerd.files.names import is_clock
from controllerd.files.table import Table
from controllerd.files.xdf_chunks import SAMPLES, STREAM_HEADER
from controllerd.files.xdf_stream import Info, Stream, synchronised
from controllerd.files.xdf_walk import Chunk, chunks, content, opened
from controllerd.hal import Channel

JITTER_S = 0.1
"""Samples that were taken evenly may be stamped this late, on arrival."""

logging.getLogger("pyxdf").setLevel(logging.ERROR)  # it sees only the headers and clock offsets


def text(info: Any, *keys: str) -> str:
    """The text at that place in a header, or none."""
    for key in keys:
        info = (info.get(key) or [None])[0] if isinstance(info, dict) else None
    return info if isinstance(info, str) else ""


def channels_of(info: Info) -> list[Channel]:
    """With their units as stored. A channel with no label goes by its number."""
    try:
        described = info["desc"][0]["channels"][0]["channel"]
    except (TypeError, LookupError):
        described = []
    count = int(text(info, "channel_count"))
    described = [*described, *[None] * count][:count]
    return [
        Channel(text(c, "label") or str(n), text(c, "unit")) for n, c in enumerate(described, 1)
    ]


def headers(path: Path) -> list[Info]:
    """Those before the first sample. This is quick, however long the file."""
    found: dict[int, Stream] = {}
    with opened(path) as file:
        for _, chunk in _chunks_of_streams(path, file, found):
            if chunk.tag == SAMPLES:
                break
    return [stream.info for stream in found.values()]


def streams(path: Path) -> list[Stream]:
    """Each knows where its samples are, and has read none."""
    found: dict[int, Stream] = {}
    with opened(path) as file:
        for stream, chunk in _chunks_of_streams(path, file, found):
            stream.add(file, chunk)
    return list(found.values())


def scan(path: Path, take: Callable[[Info, Array, Any], None]) -> None:
    """Hand over each chunk's header, times and values as they are stored, and keep nothing."""
    last_stamps: dict[int, float] = {}
    with opened(path) as file:
        for stream, chunk in _chunks_of_streams(path, file, {}):
            if chunk.tag == SAMPLES and stream.fits(chunk):
                data = content(file, chunk.start, chunk.size)
                stamps, values = stream.decode(
                    data, chunk.samples, last_stamps.get(chunk.stream, 0)
                )
                if len(stamps):
                    last_stamps[chunk.stream] = stamps[-1]
                    take(stream.info, stamps, values.copy())


def read(path: Path, skipped: list[str]) -> list[Table]:
    """A table for each numeric stream, on the recorder's clock."""
    found = streams(path)
    numeric = [stream for stream in found if stream.is_numeric and stream.width]
    skipped += [
        f"stream {text(stream.info, 'name')!r}, which holds text"
        for stream in found
        if stream not in numeric
    ]
    tables = []
    for stream, label in zip(numeric, _labels([stream.info for stream in numeric]), strict=True):
        names, units = zip(*channels_of(stream.info), strict=True)
        names = tuple(f"{name} channel" if is_clock(name) else name for name in names)
        stamps, values = stream.blocks()
        table = Table(path, columns_of(names, units, "its stream's header"), values, label)
        clock = synchronised(stamps, stream.offsets)
        if 0 < stream.rate_hz < 1e9:
            table.set_clock(clock, "its stream's nominal_srate", stream.rate_hz)
            table.jitter_s = JITTER_S
        else:
            table.set_clock(clock, "its stream's time stamps")
        tables.append(table)
    return tables


def _labels(infos: list[Info]) -> list[str]:
    """Streams that share a name get their `source_id`, or else their number."""
    keys = [(text(info, "name"), text(info, "source_id")) for info in infos]
    names, sources = Counter(name for name, _ in keys), Counter(keys)
    labels = []
    for info, (name, source) in zip(infos, keys, strict=True):
        mark = source if source and sources[name, source] == 1 else info["stream_id"]
        labels.append(name if names[name] == 1 else f"{name}#{mark}")
    return labels


def _chunks_of_streams(
    path: Path, file: BinaryIO, found: dict[int, Stream]
) -> Iterator[tuple[Stream, Chunk]]:
    """Each stream is added to `found` at its header."""
    for chunk in chunks(path, file):
        if chunk.tag == STREAM_HEADER:
            with reading(path, "XDF"):
                header = content(file, chunk.start, chunk.size)
                found[chunk.stream] = Stream(path, chunk.stream, header)
        elif chunk.stream in found:
            yield found[chunk.stream], chunk
