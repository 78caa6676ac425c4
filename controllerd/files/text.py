"""The one place where a user's file becomes text."""

import codecs
import stat
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from controllerd.errors import BadInput

HEAD_BYTES, HEAD_LINES = 2**20, 500

# Pasted or typed text has these, where nobody can see the difference.
_LOOK_ALIKES = dict(zip("\u00a0\u202f\u3000（）［］", "   ()[]", strict=True))
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_bytes(path: Path, max_mb: float, count: int = -1) -> bytes:
    """The file, or its first `count` bytes."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise BadInput(f"{path} is not an ordinary file; name one")
        if status.st_size > max_mb * 1e6:
            raise BadInput(
                f"{path} has {status.st_size / 1e6:.1f} MB, and the limit for this kind of file "
                f"is {max_mb:g} MB; check that it is the right one, or split it"
            )
        with path.open("rb") as file:
            return file.read(count)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise BadInput(f"cannot read {path}: {reason}; check the path and its rights") from None


def read_text(path: Path, max_mb: float) -> str:
    """The file with `\\n` line ends: UTF-8, UTF-16, UTF-32 or, failing those, Windows-1252."""
    return _text(path, read_bytes(path, max_mb))


class Lines(Sequence[str]):
    """A file's lines. Past its head it is decoded only on demand: NumPy reads clean rows faster."""

    def __init__(self, path: Path, max_mb: float) -> None:
        self.path, self._max_mb = path, max_mb
        data = read_bytes(path, max_mb, HEAD_BYTES)
        lines = data.split(b"\n", HEAD_LINES)
        self.is_plain = len(lines) > HEAD_LINES and b"\0" not in data[: len(data) - len(lines[-1])]
        """Whether it is long, and has a byte for each digit."""
        self._head = _text(path, b"\n".join(lines[:-1])).split("\n") if self.is_plain else []

    @cached_property
    def _all(self) -> list[str]:
        return read_text(self.path, self._max_mb).split("\n")

    def __len__(self) -> int:
        return len(self._all)

    def __getitem__(self, index: Any) -> Any:
        end = index.stop if isinstance(index, slice) else index + 1
        return (self._head if end and 0 < end <= len(self._head) else self._all)[index]


def _text(path: Path, data: bytes) -> str:
    text = _decode(data)
    if "\0" in text:
        raise BadInput(f"{path} is not a text file, nor in another known format; export it as text")
    for odd, usual in _LOOK_ALIKES.items():
        text = text.replace(odd, usual)
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding, "replace")
    head = data[:200]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros):  # Latin text in UTF-16 is half zeros
            return data.decode(encoding, "replace")
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")
