"""The libraries that read binary formats: their absence and their failures, in plain words."""

import importlib
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from controllerd.compiled import Array
from controllerd.errors import BadInput, Failure
from controllerd.files.block import Block, Fetch


class NeedsExtra(BadInput):
    pass


def library(module: str, extra: str, what: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise NeedsExtra(
            f"{what} needs the [{extra}] extra; run `pip install 'controllerd[{extra}]'`"
        ) from None


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Libraries raise all sorts, and cannot tell a broken file from one that is new to them."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # for the library's makers
            warnings.simplefilter("ignore", FutureWarning)
            yield
    except (Failure, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.filename:
            raise BadInput(
                f"cannot read {error.filename}: {error.strerror}; check the path and its rights"
            ) from None
        raise BadInput(
            f"{path} could not be read as {kind}: it is incomplete, or of a variety that is not "
            "known here; check that its own program opens it, and export it from there as text"
        ) from None


def on_demand(path: Path, kind: str, rows: int, width: int, fetch: Fetch) -> Block:
    """For a library that can give any rows."""

    def guarded(columns: Sequence[int], rows: slice) -> Array:
        with reading(path, kind):
            return fetch(columns, rows)

    return Block.sliced(rows, width, guarded)
