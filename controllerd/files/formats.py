"""Tells a file's format from its content, and from its name only where it has no mark."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from controllerd.files import binary, c3d_file, delimited, matlab, sheets, xdf
from controllerd.files.libraries import reading
from controllerd.files.table import Table
from controllerd.files.text import read_bytes

WHOLE_MB, IN_PIECES_MB = 4000, 200_000
"""The limits for formats that are read into memory whole, and for the others."""
PLAIN_SUFFIXES = (
    ".csv",
    ".tsv",
    ".txt",
    ".sto",
    ".mot",
    ".trc",
    ".c3d",
    ".xdf",
    ".edf",
    ".bdf",
    ".mat",
)
SUFFIXES = (*PLAIN_SUFFIXES, ".xlsx", ".acq", ".tdms", ".lvm", ".hea", ".anc", ".forces", ".emt")


class Format(NamedTuple):
    name: str
    read: Callable[[Path, list[str]], list[Table]]
    max_mb: float = WHOLE_MB


def read_tables(path: Path, skipped: list[str]) -> list[Table]:
    """What the file holds besides channels is added to `skipped`."""
    found = _binary_format(path, read_bytes(path, IN_PIECES_MB, 256))
    if found is None:
        return delimited.read(path, skipped)
    read_bytes(path, found.max_mb, 0)
    with reading(path, found.name):
        return found.read(path, skipped)


def _binary_format(path: Path, start: bytes) -> Format | None:
    suffix = path.suffix.lower()
    is_binary = b"\0" in start and not start.startswith((b"\xff\xfe", b"\xfe\xff"))
    if start.startswith(b"XDF:"):
        return Format("XDF", xdf.read, IN_PIECES_MB)
    if start.startswith(b"MATLAB ") and start[126:128] in (b"IM", b"MI"):
        return Format("MATLAB", matlab.read)
    if start.startswith(b"TDSm"):
        return Format("TDMS", binary.read_tdms, IN_PIECES_MB)
    if start.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        return Format("a workbook", sheets.read, sheets.MAX_MB)
    has_edf_length = start[184:192].strip().isdigit() and b"\n" not in start
    if start.startswith((b"0       ", b"\xffBIOSEMI")) and has_edf_length:
        return Format("EDF", binary.read_edf, WHOLE_MB if start[0] == 0xFF else IN_PIECES_MB)
    if suffix == ".hea" or (suffix == ".dat" and path.with_suffix(".hea").is_file()):
        return Format("WFDB", binary.read_wfdb, IN_PIECES_MB)
    if is_binary and (suffix == ".acq" or _has_acq_version(start)):
        return Format("AcqKnowledge", binary.read_acq)
    if start[1:2] == b"P" and 0 < start[0] < 9:
        return Format("C3D", c3d_file.read)
    if is_binary and suffix == ".mat":  # version 4 has no mark
        return Format("MATLAB", matlab.read)
    return None


def _has_acq_version(start: bytes) -> bool:
    versions = (int.from_bytes(start[2:6], "little"), int.from_bytes(start[2:6], "big"))
    return start.startswith(b"\0\0") and any(30 <= version <= 200 for version in versions)
