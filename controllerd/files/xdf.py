"""XDF files, through pyxdf: whole, or a chunk at a time."""

import io
import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyxdf

from controllerd.errors import BadInput, Failure
from controllerd.files.numbers import Block
from controllerd.files.table import Table, is_clock
from controllerd.files.xdf_chunks import MAGIC, SAMPLES
from controllerd.hal import Channel

AS_STORED: dict[str, Any] = {"synchronize_clocks": False, "dejitter_timestamps": False}

Info = dict[str, Any]
"""A stream's header, as pyxdf gives it."""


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


def load(path: Path, headers_only: bool = False, **options: Any) -> list[dict[str, Any]]:
    """pyxdf's streams, from the whole chunks of the file."""
    try:
        with path.open("rb", buffering=0) as file, _complaints(path):
            part = _Part(file, _whole_length(path, file, headers_only))
            return pyxdf.load_xdf(io.BufferedReader(part, 1 << 20), **options)[0]
    except OSError as error:
        raise BadInput(
            f"cannot read {path}: {error.strerror}; check the path and its rights"
        ) from None
    except Failure:
        raise
    except Exception as error:
        raise BadInput(f"{path} is a damaged XDF file ({error!r:.100}); use a copy") from None


def scan(path: Path, take: Callable[[Info, np.ndarray, Any], None]) -> None:
    """Hand over each chunk's header, times and values as they are stored, and keep nothing."""

    def on_chunk(values: Any, stamps: np.ndarray, stream: Any, _: int) -> tuple[Any, Any, Any]:
        try:
            take(stream["info"], stamps, values)
        except Exception as error:
            raise _Escape(error) from None
        return values[:0].copy(), np.empty(0), stream

    try:
        load(path, on_chunk=on_chunk, **AS_STORED)
    except _Escape as escape:
        raise escape.args[0] from None


def read(path: Path) -> list[Table]:
    """A table for each numeric stream, on the recorder's clock."""
    tables = []
    for stream in load(path, dejitter_timestamps=False):
        info, time, values = stream["info"], stream["time_stamps"], stream["time_series"]
        if isinstance(values, np.ndarray) and values.dtype.kind in "iuf" and values.shape[1]:
            names, units = zip(*channels_of(info), strict=True)
            names = tuple(f"{name} channel" if is_clock(name) else name for name in names)
            table = Table(
                path, names, units, Block(values.astype(float, copy=False)), text(info, "name")
            )
            table.set_clock(time, float(text(info, "nominal_srate") or 0) or None)
            tables.append(table)
    return tables


class _Escape(BaseException):
    """pyxdf takes any Exception in a callback for damage to the file."""


class _Part(io.RawIOBase):
    """The start of a file."""

    def __init__(self, file: io.FileIO, length: int) -> None:
        self._file, self._length = file, length
        file.seek(0)

    def readable(self) -> bool:
        return True

    seekable = readable

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._file.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        return self._file.readinto(buffer[: max(0, self._length - self._file.tell())])


def _whole_length(path: Path, file: io.FileIO, headers_only: bool) -> int:
    """Given half a chunk, pyxdf would make up the rest of its last sample."""
    if file.read(len(MAGIC)) != MAGIC:
        raise BadInput(f"{path} is not an XDF file; name a recording")
    end, size = len(MAGIC), path.stat().st_size
    while end < size:
        file.seek(end)
        head = file.read(11)
        if (width := head[0]) not in (1, 4, 8):
            return end if headers_only else size  # damaged: pyxdf looks for the next boundary
        if headers_only and head[1 + width : 2 + width] == bytes([SAMPLES]):
            break
        if (after := end + 1 + width + int.from_bytes(head[1 : 1 + width], "little")) > size:
            warnings.warn(
                f"{path} is cut short; its last {size - end} bytes are left out", stacklevel=2
            )
            break
        end = after
    return end


@contextmanager
def _complaints(path: Path) -> Iterator[None]:
    class Handler(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if record.levelno >= logging.ERROR or "zero-length" in record.msg:
                warnings.warn(f"{path} is damaged, and a part of it is left out", stacklevel=2)

    logger, handler = logging.getLogger("pyxdf"), Handler()
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
