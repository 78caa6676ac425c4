"""Columns of numbers that are read a piece at a time, so that a file need not fit in memory."""

import itertools
import tempfile
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from controllerd.compiled import Array
from controllerd.errors import Failure

PIECE_VALUES = 2**19
IN_MEMORY_BYTES = 100_000_000

Fetch = Callable[[Sequence[int], slice], Array]
"""Gives these columns, for rows that lie within one piece."""


def some(values: np.ndarray, columns: Sequence[int]) -> np.ndarray:
    """Those columns; with no copy, if they are side by side."""
    if columns and list(columns) == list(range(columns[0], columns[-1] + 1)):
        return values[:, columns[0] : columns[-1] + 1]
    return values[:, columns]


class Block:
    def __init__(self, edges: Sequence[int] | np.ndarray, fetch: Fetch) -> None:
        """`edges` are the first row of each piece, and then the number of rows."""
        self.edges = np.unique(np.asarray(edges, int))
        self._fetch = fetch

    @classmethod
    def sliced(cls, rows: int, width: int, fetch: Fetch) -> "Block":
        """For a source that can give any rows."""
        step = max(1, PIECE_VALUES // max(1, width))
        return cls([*range(0, rows, step), rows], fetch)

    @classmethod
    def of(cls, values: np.ndarray) -> "Block":
        return cls.sliced(
            len(values), values.shape[1], lambda columns, rows: some(values[rows], columns)
        )

    @classmethod
    def of_pieces(
        cls, counts: Sequence[int], load: Callable[[int, Sequence[int]], Array]
    ) -> "Block":
        """For a source that gives columns of its nth piece whole."""
        edges = np.cumsum([0, *counts])

        def fetch(columns: Sequence[int], rows: slice) -> Array:
            n = int(np.searchsorted(edges, rows.start, "right")) - 1
            return load(n, columns)[rows.start - edges[n] : rows.stop - edges[n]]

        return cls(edges, fetch)

    def __len__(self) -> int:
        return int(self.edges[-1])

    def pieces(self, rows: slice = slice(None)) -> Iterator[slice]:
        """Those rows, in the stretches that are cheapest to read."""
        start, stop, _ = rows.indices(len(self))
        inner = self.edges[(start < self.edges) & (self.edges < stop)].tolist()
        if start < stop:
            yield from itertools.starmap(slice, itertools.pairwise([start, *inner, stop]))

    def read(self, columns: Sequence[int], rows: slice = slice(None)) -> Array:
        start, stop, _ = rows.indices(len(self))
        values = np.empty((max(0, stop - start), len(columns)))
        for piece in self.pieces(rows):
            values[piece.start - start : piece.stop - start] = self._fetch(list(columns), piece)
        return values

    def column(self, index: int = 0, rows: slice = slice(None)) -> Array:
        return self.read([index], rows)[:, 0]

    def cut(self, rows: slice) -> "Block":
        start, stop, _ = rows.indices(len(self))

        def fetch(columns: Sequence[int], own: slice) -> Array:
            return self._fetch(columns, slice(start + own.start, start + own.stop))

        return Block(self.edges.clip(start, max(start, stop)) - start, fetch)

    def where(self, kept: Callable[[slice], np.ndarray]) -> "Block":
        """Only the rows for which `kept` is true."""
        pieces = list(self.pieces())
        counts = [int(kept(rows).sum()) for rows in pieces]
        return Block.of_pieces(
            counts, lambda n, columns: self.read(columns, pieces[n])[kept(pieces[n])]
        )

    def derived(self, compute: Callable[[slice], Array]) -> "Block":
        """One column that has a value for each of these rows."""
        return Block(self.edges, lambda _, rows: compute(rows)[:, None])


class Spool:
    """Keeps parsed text: in memory at first, and past that in a temporary file with no name."""

    def __init__(self) -> None:
        self._pieces: list[Array | int] = []
        """The values, or where they are in the file."""
        self._counts: list[int] = []
        self._bytes = 0
        self._file = tempfile.SpooledTemporaryFile(1)  # noqa: SIM115

    def __del__(self) -> None:
        self._file.close()

    def __len__(self) -> int:
        return sum(self._counts)

    def add(self, values: Array) -> None:
        self._counts.append(len(values))
        self._bytes += values.nbytes
        if self._bytes <= IN_MEMORY_BYTES:
            self._pieces.append(values)
            return
        try:
            self._pieces.append(self._file.tell())
            self._file.write(values.tobytes("F"))
            self._file.flush()
        except OSError as error:
            raise Failure(
                f"a long text file needs room in {tempfile.gettempdir()} ({error.strerror}); "
                "free some, or set TMPDIR to a larger disk"
            ) from None

    def block(self) -> Block:
        return Block.of_pieces(self._counts, self._load)

    def _load(self, n: int, columns: Sequence[int]) -> Array:
        piece = self._pieces[n]
        if not isinstance(piece, int):
            return some(piece, columns)
        values = np.empty((len(columns), self._counts[n]))
        for out, column in zip(values, columns, strict=True):
            self._file.seek(piece + column * out.nbytes)
            self._file.readinto(out.data)
        return values.T
