"""The one place where a user's file becomes text."""

import codecs
import stat
from collections.abc import Iterator
from pathlib import Path

from controllerd.errors import BadInput

PIECE_CHARACTERS = 2**20
MAX_LINE_CHARACTERS = 2**24

# Pasted or typed text has these, where nobody can see the difference.
_LOOK_ALIKES = dict(zip("\u00a0\u202f\u2009\u3000（）［］", "    ()[]", strict=True))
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
                f"is {max_mb:g} MB; check that it is the right one, or save a shorter part of it"
            )
        with path.open("rb") as file:
            return file.read(count)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise BadInput(f"cannot read {path}: {reason}; check the path and its rights") from None


def read_text(path: Path, max_mb: float) -> str:
    """The file with `\\n` line ends: UTF-8, UTF-16, UTF-32 or, failing those, Windows-1252."""
    data = read_bytes(path, max_mb)
    text = plain(path, data.decode(_encoding(data), "replace"))
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


class Lines:
    """Lines that come a piece at a time. The last is empty if the text ends with a line end."""

    def __init__(self, pieces: Iterator[list[str]], path: Path | None = None) -> None:
        """`path` is the file, if they are its lines as they stand."""
        self.path = path
        self._pieces = pieces
        self._waiting: list[str] = []
        self._coming = next(pieces, None)
        self.number = 1
        """Of the next line."""

    @property
    def ended(self) -> bool:
        return self._coming is None and not self._waiting

    def peek(self, count: int) -> list[str]:
        """That many lines, or fewer if they are very long."""
        while self._coming is not None and len(self._waiting) < count:
            if sum(map(len, self._waiting)) > MAX_LINE_CHARACTERS:
                break
            self._waiting += self._coming
            self._coming = next(self._pieces, None)
        return self._waiting[:count]

    def take(self, count: int | None = None) -> list[str]:
        """By default, a piece."""
        self.peek(count or 2)
        taken = self._waiting[:count]
        del self._waiting[:count]
        self.number += len(taken)
        return taken

    def skip_the_rest(self) -> None:
        self._coming = None
        self._waiting = []

    def put_back(self, lines: list[str]) -> None:
        self._waiting[:0] = lines
        self.number -= len(lines)


def pieces_of(path: Path, max_mb: float) -> Iterator[list[str]]:
    """A file's lines, decoded as by `read_text`."""
    encoding = _encoding(read_bytes(path, max_mb, PIECE_CHARACTERS))
    with path.open(encoding=encoding, errors="replace") as file:
        text = file.read(PIECE_CHARACTERS).lstrip("\ufeff")
        while more := file.read(PIECE_CHARACTERS):
            *lines, begun = plain(path, text).split("\n")
            if len(begun) > MAX_LINE_CHARACTERS:
                raise BadInput(
                    f"{path} has a line of over 16 MB; give each sample a row of its own"
                )
            yield lines
            text = begun + more
        # A logger that lost its power leaves zeros at the end.
        yield plain(path, text.rstrip("\x1a\0")).split("\n")


def plain(path: Path, text: str) -> str:
    if "\0" in text:
        raise BadInput(f"{path} is not a text file, nor in another known format; export it as text")
    if not text.isascii():
        for odd, usual in _LOOK_ALIKES.items():
            text = text.replace(odd, usual)
    return text


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    head = start[:200]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros):  # Latin text in UTF-16 is half zeros
            return encoding
    try:
        codecs.utf_8_decode(start, "strict", len(start) < PIECE_CHARACTERS)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"
