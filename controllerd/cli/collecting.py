"""A quicker start, for the commands that import most of the project."""

import atexit
import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def seldom_collecting() -> Iterator[None]:
    """Imports make many objects and little garbage, which Python would search again and again."""
    usual = gc.get_threshold()
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)  # nor need it search them all once more on the way out
    try:
        yield
    finally:
        gc.set_threshold(*usual)
