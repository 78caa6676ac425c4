"""The one place where a user's file becomes text."""

import codecs
import stat
from pathlib import Path

from controllerd.errors import BadInput

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(path: Path, max_mb: float) -> str:
    """The file with `\\n` line ends: UTF-8, UTF-16, UTF-32 or, failing those, Windows-1252."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise BadInput(f"{path} is not an ordinary file; name one")
        if status.st_size > max_mb * 1e6:
            raise BadInput(
                f"{path} has {status.st_size / 1e6:.1f} MB, and the limit for this kind of file "
                f"is {max_mb:g} MB; check that it is the right one, or split it"
            )
        data = path.read_bytes()
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise BadInput(f"cannot read {path}: {reason}; check the path and its rights") from None
    text = _decode(data)
    if "\0" in text:
        raise BadInput(f"{path} is not a text file; export it as text")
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
