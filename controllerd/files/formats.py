"""Tells a file's format from its content, not from its name."""

from collections.abc import Callable
from pathlib import Path

from controllerd.errors import BadInput, Failure
from controllerd.files import (
    binary,
    delimited,
    delsys,
    markers,
    matlab,
    noraxon,
    opensignals,
    opensim,
    vicon,
    xdf,
)
from controllerd.files.table import Table
from controllerd.files.text import Lines, read_bytes

MAX_TEXT_MB, MAX_BINARY_MB = 500, 4000
SUFFIXES = (".csv", ".tsv", ".txt", ".sto", ".mot", ".trc", ".c3d", ".xdf", ".edf", ".bdf", ".mat")
TEXT_FORMATS = (
    markers.read_trc,
    markers.read_qualisys,
    opensignals.read,
    delsys.read,
    noraxon.read,
)
"""Each returns None for a file that is not its own."""


def read_tables(path: Path) -> list[Table]:
    if reader := _binary_reader(read_bytes(path, MAX_BINARY_MB, 256)):
        try:
            return reader(path)
        except Failure:
            raise
        except Exception as error:  # libraries raise all sorts on a damaged file
            raise BadInput(f"{path} is damaged ({error!r:.100}); export it again") from None
    lines = Lines(path, MAX_TEXT_MB)
    if (end := opensim.header_end(lines)) is not None:
        return opensim.read(path, lines, end)
    if starts := vicon.section_starts(lines):
        return vicon.read(path, lines, starts)
    for read in TEXT_FORMATS:
        if (tables := read(path, lines)) is not None:
            return tables
    return delimited.read(path, lines)


def _binary_reader(start: bytes) -> Callable[[Path], list[Table]] | None:
    if start.startswith(b"XDF:"):
        return xdf.read
    if start.startswith(b"MATLAB ") and start[126:128] in (b"IM", b"MI"):
        return matlab.read
    if (
        start.startswith((b"0       ", b"\xffBIOSEMI"))
        and start[184:192].strip().isdigit()
        and b"\n" not in start
    ):
        return binary.read_edf
    if start[1:2] == b"P" and 0 < start[0] < 9:
        return binary.read_c3d
    return None
