"""MATLAB files: vectors and matrices, loose or in structs, as Spike2 and `export` save them."""

import warnings
from collections.abc import Iterator, Mapping
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat
from scipy.io.matlab import matfile_version

from controllerd.errors import BadInput
from controllerd.files.numbers import Block
from controllerd.files.table import Table, is_clock

RATES = (
    "fs",
    "rate",
    "rate_hz",
    "srate",
    "samplerate",
    "sample_rate",
    "sampling_rate",
    "frequency",
)
LABELS, UNITS = ("labels", "names", "channels", "channel_names"), ("units", "unit")
CONTENT = ("values", "data", "value", "signal")
NOT_CHANNELS = (*RATES, *LABELS, *UNITS, "codes", "level")


def read(path: Path) -> list[Table]:
    tables = list(_tables(path, "", _variables(path), None))
    for first, table in zip(
        np.cumsum([1] + [len(t.columns) for t in tables]), tables, strict=False
    ):
        table.renumber(int(first))
    return tables


def _variables(path: Path) -> Mapping[str, Any]:
    with path.open("rb") as file:
        if matfile_version(file)[0] == 2:
            try:
                from pymatreader import read_mat
            except ImportError:
                raise BadInput(
                    f"{path} is a v7.3 file; install the [matlab] extra, or save it with -v7"
                ) from None
            return read_mat(path)
        try:
            return loadmat(file, simplify_cells=True)
        except OSError:
            return _whole_variables(path)


def _whole_variables(path: Path) -> dict[str, Any]:
    """Of a file that was cut short: each is a tag of 8 bytes, the last four its length."""
    data, end = path.read_bytes(), 128
    order: Any = "little" if data[126:128] == b"IM" else "big"
    while (after := end + 8 + int.from_bytes(data[end + 4 : end + 8], order)) <= len(data):
        end = after
    warnings.warn(f"{path} is cut short; only its whole variables are read", stacklevel=2)
    return loadmat(BytesIO(data[:end]), simplify_cells=True)


def _tables(path: Path, owner: str, fields: Mapping[str, Any], rate: Any) -> Iterator[Table]:
    lower = {key.casefold(): value for key, value in fields.items()}

    def field(*keys: str) -> Any:
        return next((lower[key] for key in keys if key in lower and np.size(lower[key])), None)

    if (interval := field("interval", "dt")) is not None and _is_numeric(interval):
        rate = np.round(1 / np.asarray(interval, float), 9)
    rate = rate if field(*RATES) is None else field(*RATES)
    time = next(
        (np.asarray(v, float) for k, v in fields.items() if is_clock(k) and _is_numeric(v)), None
    )
    arrays = {
        key: np.asarray(value, float)
        for key, value in fields.items()
        if _is_numeric(value)
        and np.size(value) > 1
        and np.ndim(value) < 3
        and not (is_clock(key) or key.casefold() in NOT_CHANNELS)
    }
    found: dict[tuple[int, float], list[tuple[str, str, Any]]] = {}
    for key, array in arrays.items():
        columns = array.reshape(len(array), -1)
        columns = columns if len(columns) < columns.shape[1] else columns.T
        name = owner if owner and key.casefold() in CONTENT else f"{owner}.{key}".lstrip(".")
        plain = [name] if len(columns) == 1 else [f"{name}_{n + 1}" for n in range(len(columns))]
        labels = (
            _texts(field(*LABELS), len(columns)) if len(arrays) == 1 or len(columns) > 1 else None
        )
        units = _texts(field(*UNITS), len(columns)) or (_texts(field(*UNITS), 1) or [""]) * len(
            columns
        )
        rates = np.broadcast_to(
            rate if _is_numeric(rate) and np.size(rate) in (1, len(columns)) else 0, len(columns)
        )
        for label, unit, own_rate, values in zip(
            labels or plain, units, rates, columns, strict=True
        ):
            found.setdefault((len(values), float(own_rate)), []).append((label, unit, values))
    for (length, rate_hz), members in found.items():
        names, spelt, arrays_of_one = zip(*members, strict=True)
        table = Table(path, names, spelt, Block(np.column_stack(arrays_of_one)), owner)
        if time is not None and time.shape == (length,):
            table.time = time
        # One rate cannot serve arrays of different lengths.
        if rate_hz and (np.size(rate) > 1 or length == max(found)[0]):
            table.set_rate(
                rate_hz, float(field("start") or 0) if np.size(field("start")) == 1 else 0
            )
        yield table
    for key, value in fields.items():
        if isinstance(value, Mapping):
            yield from _tables(path, f"{owner}.{key}".lstrip("."), value, rate)


def _is_numeric(value: Any) -> bool:
    return isinstance(value, (int, float)) or (
        isinstance(value, (np.ndarray, np.generic)) and value.dtype.kind in "iuf"
    )


def _texts(value: Any, count: int) -> list[str] | None:
    items = (
        []
        if value is None
        else [value]
        if isinstance(value, str)
        else list(np.ravel(np.array(value, object)))
    )
    texts = [item.strip() if isinstance(item, str) else "" for item in items]
    return texts if len(texts) == count and any(texts) else None
