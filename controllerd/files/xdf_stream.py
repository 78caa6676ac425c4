"""One stream of an XDF file: where its chunks are, and their samples on demand."""

import io
import struct
import warnings
from array import array
from collections.abc import Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyxdf

from controllerd.compiled import Array
from controllerd.files import xdf_chunks as xdf
from controllerd.files.block import Block, some
from controllerd.files.xdf_walk import WIDTHS, Chunk, content, opened, warn_of_damage
from controllerd.hal import Channel

PIECE_BYTES = 2**21
FORMATS = {"double64": "<f8", "float32": "<f4", "int8": "i1", "int16": "<i2", "int32": "<i4"}
FORMATS |= {"int64": "<i8"}

Info = dict[str, Any]
"""A stream's header, as pyxdf gives it."""


class Stream:
    def __init__(self, path: Path, number: int, header: bytes) -> None:
        self.path = path
        alone = xdf.MAGIC + xdf.chunk(xdf.STREAM_HEADER, struct.pack("<I", number), header)
        self.info: Info = pyxdf.load_xdf(io.BytesIO(alone), synchronize_clocks=False)[0][0]["info"]
        self.width = int(self.info["channel_count"][0])
        self.rate_hz = float(self.info["nominal_srate"][0])
        self._step_s = 1 / self.rate_hz if self.rate_hz > 0 else 0.0
        kind = FORMATS.get(self.info["channel_format"][0])
        self.is_numeric = kind is not None
        self._values = np.dtype((kind or "u1", (self.width,)))
        self._stamped = np.dtype([("mark", "u1"), ("stamp", "<f8"), ("values", self._values)])
        self._starts, self._sizes, self._counts = array("q"), array("q"), array("q")
        self.offsets: list[tuple[int, float, float]] = []
        """Each measurement of its clock: how many samples came before, its time and its offset."""
        self._samples = 0
        self._firsts: list[int] = []
        """The first chunk of each piece."""
        self._last_stamps = [0.0]
        """Before each piece, as far as that is known."""
        self._kept: tuple[int, Array, np.ndarray] | None = None

    def fits(self, chunk: Chunk) -> bool:
        """Each sample has a byte that says whether 8 more follow as its stamp."""
        stamps = chunk.size - chunk.samples * (1 + self._values.itemsize)
        if self.is_numeric and not (0 <= stamps <= 8 * chunk.samples and stamps % 8 == 0):
            warn_of_damage(self.path, chunk.start, chunk.size)
            return False
        return 0 < chunk.samples <= chunk.size

    def add(self, file: BinaryIO, chunk: Chunk) -> None:
        if chunk.tag == xdf.SAMPLES and self.fits(chunk):
            self._starts.append(chunk.start)
            self._sizes.append(chunk.size)
            self._counts.append(chunk.samples)
            self._samples += chunk.samples
        elif chunk.tag == xdf.CLOCK_OFFSET and chunk.size == 16:
            time, offset = struct.unpack("<dd", content(file, chunk.start, chunk.size))
            self.offsets.append((self._samples, time, offset))

    def blocks(self) -> tuple[Block, Block]:
        """Its stamps as they are stored, and its numbers. Every chunk must have been added."""
        if not self._firsts:
            pieces = np.cumsum(self._sizes, dtype=int) // PIECE_BYTES
            self._firsts = [*np.flatnonzero(np.diff(pieces, prepend=-1)).tolist(), len(pieces)]
        counts = np.add.reduceat(self._counts, np.array(self._firsts[:-1], int)).tolist()
        return (
            Block.of_pieces(counts, lambda n, _: self._piece(n)[0][:, None]),
            Block.of_pieces(counts, lambda n, columns: some(self._piece(n)[1], columns)),
        )

    def markers(self) -> list[tuple[float, list[str]]]:
        """All of a stream of texts."""
        found: list[tuple[float, list[str]]] = []
        with opened(self.path) as file:
            for start, size, count in zip(self._starts, self._sizes, self._counts, strict=True):
                data = content(file, start, size)
                stamps, texts = self.decode(data, count, found[-1][0] if found else 0.0)
                found += zip(stamps.tolist(), texts, strict=True)
        return found

    def decode(self, data: bytes, count: int, last_stamp: float) -> tuple[Array, Any]:
        """A sample with no stamp comes one step after the one before."""
        stamps, values = self._numbers(data, count) if self.is_numeric else self._texts(data, count)
        if (lacking := np.isnan(stamps)).any():
            places = np.arange(len(stamps))
            before = np.maximum.accumulate(np.where(lacking, -1, places))
            stamps = np.append(stamps, last_stamp)[before] + (places - before) * self._step_s
        return stamps, values

    def _piece(self, n: int) -> tuple[Array, np.ndarray]:
        if self._kept is None or self._kept[0] != n:
            own = slice(self._firsts[n], self._firsts[n + 1])
            with opened(self.path) as file:
                places = zip(self._starts[own], self._sizes[own], strict=True)
                data = b"".join([content(file, start, size) for start, size in places])
            while data[0] == 0 and len(self._last_stamps) <= n:
                self._piece(len(self._last_stamps) - 1)
            last = self._last_stamps[n] if n < len(self._last_stamps) else 0.0
            stamps, values = self.decode(data, sum(self._counts[own]), last)
            if len(self._last_stamps) == n + 1:
                self._last_stamps.append(float(stamps[-1]))
            self._kept = (n, stamps, values)
        return self._kept[1:]

    def _numbers(self, data: bytes, count: int) -> tuple[Array, np.ndarray]:
        if len(data) == count * self._stamped.itemsize:
            rows = np.frombuffer(data, self._stamped)
            if (is_whole := rows["mark"] == 8).all():
                return rows["stamp"].copy(), rows["values"]
            # A disk that lost its power leaves zeros.
            return np.where(is_whole, rows["stamp"], np.nan), np.where(
                is_whole[:, None], rows["values"], np.nan
            )
        size = self._values.itemsize
        padded = data + bytes(8 * count + 9 + size)
        marks, place = [], 0
        for _ in range(count):
            marks.append(place)
            place += size + (9 if padded[place] else 1)
        raw, starts = np.frombuffer(padded, "u1"), np.array(marks) + 1
        has_stamp = raw[starts - 1] > 0
        windows = np.lib.stride_tricks.sliding_window_view
        stamps = windows(raw, 8)[starts].view("<f8")[:, 0]
        values = windows(raw, size)[starts + 8 * has_stamp].view(self._values.base)
        return np.where(has_stamp, stamps, np.nan), values

    def _texts(self, data: bytes, count: int) -> tuple[Array, list[list[str]]]:
        file = io.BytesIO(data)
        stamps: list[float] = []
        samples: list[list[str]] = []
        for _ in range(count):
            stamp = file.read(8).ljust(8) if file.read(1) != b"\0" else None
            texts = []
            for _ in range(self.width):
                if (width := file.read(1).ljust(1)[0]) not in WIDTHS:
                    warnings.warn(f"{self.path} is damaged; some marks are lost", stacklevel=2)
                    return np.array(stamps), samples
                length = min(int.from_bytes(file.read(width), "little"), len(data))
                texts.append(file.read(length).decode(errors="replace"))
            stamps.append(struct.unpack("<d", stamp)[0] if stamp else np.nan)
            samples.append(texts)
        return np.array(stamps), samples


def synchronised(stamps: Block, offsets: Sequence[tuple[int, float, float]]) -> Block:
    """On the recorder's clock. pyxdf fits the offsets, and is asked for its line at each one."""
    if not any(offset for *_, offset in offsets):
        return stamps
    before, times, _ = map(np.array, zip(*offsets, strict=True))
    probes = np.column_stack([times, times + 0.5]).ravel()
    parts = [xdf.MAGIC, xdf.stream_header(1, "probes", "", [Channel("", "")], 1.0, {})]
    parts += [xdf.samples(1, np.column_stack([probes, probes]))]
    parts += [xdf.clock_offset(1, time, offset) for _, time, offset in offsets]
    (fitted,), _ = pyxdf.load_xdf(io.BytesIO(b"".join(parts)), dejitter_timestamps=False)
    shift, shift_later = (fitted["time_stamps"] - probes).reshape(-1, 2).T
    drift = (shift_later - shift) / 0.5

    def corrected(rows: slice) -> Array:
        own = stamps.column(0, rows)
        after = np.searchsorted(before, np.arange(rows.start, rows.stop), "right")
        earlier, later = (after - 1).clip(0), after.clip(max=len(times) - 1)
        # Where the sender's clock was reset, only one of the two is on the same side of it.
        near = np.where(np.abs(own - times[earlier]) <= np.abs(own - times[later]), earlier, later)
        return own + shift[near] + drift[near] * (own - times[near])

    return stamps.derived(corrected)
