"""Writing files so that nothing is lost."""

import csv
import io
import os
import secrets
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

import numpy as np

from controllerd.compiled import Array
from controllerd.errors import BadInput, Failure


def check_output(path: Path, inputs: Sequence[Path], is_ours: Callable[[str], bool]) -> None:
    """Refuse to replace anything but an earlier result, which `is_ours` knows by its start."""
    if not path.parent.is_dir():
        raise BadInput(f"there is no folder {path.parent}; create it, or write elsewhere")
    if not path.exists():
        return
    if path.is_file() and not any(source.exists() and path.samefile(source) for source in inputs):
        with path.open(encoding="utf-8", errors="replace") as file:
            start = file.read(65_536)
        if not start or is_ours(start):
            return
    raise BadInput(
        f"{path} exists and is not an earlier result of this command; "
        "choose another name, or remove it first"
    )


def check_new(path: Path) -> None:
    if os.path.lexists(path):
        raise BadInput(f"{path} exists, and is never overwritten; choose another name")
    check_output(path, (), bool)


@contextmanager
def atomically(path: Path) -> Iterator[TextIO]:
    """A text file that appears whole or not at all."""
    draft = path.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        with draft.open("x", encoding="utf-8", newline="") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise Failure(f"cannot write {path}: {error.strerror}; write elsewhere") from None
    finally:
        if draft.exists():
            draft.unlink()


def as_text_cell(name: str) -> str:
    """Keep a spreadsheet from running a column's name as a formula."""
    return f"'{name}" if name.startswith(("=", "+", "-", "@", "\t", "\r")) else name


def csv_header(names: Sequence[str]) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(map(as_text_cell, names))
    return line.getvalue()


def write_csv(path: Path, names: Sequence[str], rows: Array) -> None:
    with atomically(path) as file:
        file.write(csv_header(names))
        np.savetxt(file, rows, fmt="%.15g", delimiter=",")
