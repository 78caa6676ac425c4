"""Steps through the chunks of an XDF file without reading their samples."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, NamedTuple

from controllerd.errors import BadInput
from controllerd.files import xdf_chunks as xdf

WIDTHS = (1, 4, 8)
"""Of a number that says how long it is."""
OF_A_STREAM = (xdf.STREAM_HEADER, xdf.SAMPLES, xdf.CLOCK_OFFSET, xdf.STREAM_FOOTER)


class Chunk(NamedTuple):
    tag: int
    stream: int
    samples: int
    start: int
    size: int
    """Of its content, past those three numbers."""


@contextmanager
def opened(path: Path) -> Iterator[BinaryIO]:
    try:
        if not path.is_file():
            path.stat()
            raise BadInput(f"{path} is not an ordinary file; name a recording")
        file = path.open("rb", buffering=0)
    except OSError as error:
        raise BadInput(
            f"cannot read {path}: {error.strerror}; check the path and its rights"
        ) from None
    with file:
        yield file


def content(file: BinaryIO, start: int, size: int) -> bytes:
    file.seek(start)
    return file.read(size)


def chunks(path: Path, file: BinaryIO) -> Iterator[Chunk]:
    """Those that are whole and belong to a stream."""
    if content(file, 0, len(xdf.MAGIC)) != xdf.MAGIC:
        raise BadInput(f"{path} is not an XDF file; name a recording")
    place, end = len(xdf.MAGIC), path.stat().st_size
    while place < end:
        head = content(file, place, 24).ljust(24, b"\0")
        width = head[0]
        after = place + 1 + width + int.from_bytes(head[1 : 1 + width], "little")
        if width not in WIDTHS or not place + 3 + width <= after <= end:
            resumed = _after_next_boundary(file, place)
            if resumed is None and width in WIDTHS:
                message = f"{path} is cut short; its last {end - place} bytes are left out"
                warnings.warn(message, stacklevel=2)
            else:
                warn_of_damage(path, place, (resumed or end) - place)
            place = resumed or end
            continue
        tag = int.from_bytes(head[1 + width : 3 + width], "little")
        stream = int.from_bytes(head[3 + width : 7 + width], "little")
        used, count = 7 + width, 0
        if tag == xdf.SAMPLES:
            count = int.from_bytes(head[used + 1 : used + 1 + head[used]], "little")
            used += 1 + head[used]
        if tag in OF_A_STREAM and place + used <= after:
            yield Chunk(tag, stream, count, place + used, after - place - used)
        place = after


def warn_of_damage(path: Path, place: int, size: int) -> None:
    warnings.warn(f"{path} is damaged at byte {place}; {size} bytes are left out", stacklevel=2)


def _after_next_boundary(file: BinaryIO, place: int) -> int | None:
    while len(data := content(file, place, 2**20)) >= len(xdf.BOUNDARY_MARK):
        if (found := data.find(xdf.BOUNDARY_MARK)) >= 0:
            return place + found + len(xdf.BOUNDARY_MARK)
        place += len(data) - len(xdf.BOUNDARY_MARK) + 1
    return None
