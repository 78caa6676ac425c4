"""A MATLAB file's variables as plain Python: a struct is a dict, and a cell array a list."""

import warnings
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat
from scipy.io.matlab import matfile_version

from controllerd.files.libraries import NeedsExtra, library


class Structs(list[dict[str, Any]]):
    """A struct array."""


@dataclass
class Frame:
    """A table or a timetable."""

    columns: dict[str, np.ndarray]
    units: dict[str, str]


def variables(path: Path) -> dict[str, Any]:
    """SciPy reads what it can. Tables, strings and version 7.3 need mat-io."""
    with path.open("rb") as file:
        is_hdf5 = matfile_version(file)[0] == 2
    found = {} if is_hdf5 else _by_scipy(path)
    if is_hdf5 or "__function_workspace__" in found:
        kind = "is a v7.3 file" if is_hdf5 else "has a table or another object in it"
        try:
            matio = library("matio", "matlab", f"{path} {kind}, and reading that")
            with warnings.catch_warnings(action="ignore"):
                found = matio.load_from_mat(path, add_table_attrs=True)
        except Exception as error:
            if is_hdf5 or isinstance(error, MemoryError):
                raise
            unread = f"{path} has an object in it that could not be read; save it as an array"
            warnings.warn(str(error) if isinstance(error, NeedsExtra) else unread, stacklevel=2)
    return {name: _plain(value) for name, value in found.items() if not name.startswith("__")}


def _by_scipy(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            return loadmat(file)
    except OSError:
        return _whole_variables(path)


def _whole_variables(path: Path) -> dict[str, Any]:
    """Of a file that was cut short: each is a tag of 8 bytes, the last four its length."""
    data, end = path.read_bytes(), 128
    order: Any = "little" if data[126:128] == b"IM" else "big"
    while (after := end + 8 + int.from_bytes(data[end + 4 : end + 8], order)) <= len(data):
        end = after
    warnings.warn(f"{path} is cut short; only its whole variables are read", stacklevel=2)
    return loadmat(BytesIO(data[:end]))


def _plain(value: Any) -> Any:
    """None for an object that holds no samples."""
    if hasattr(value, "iloc"):
        return _frame(value)
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if getattr(value, "classname", "") == "timeseries":
        return _timeseries(_plain(value.properties))
    if not isinstance(value, np.ndarray) or type(value).__name__.endswith(("Opaque", "Function")):
        return value if isinstance(value, str) else None
    if value.dtype.names:
        structs = [{key: _plain(item[key]) for key in value.dtype.names} for item in value.T.flat]
        return structs[0] if len(structs) == 1 else Structs(structs)
    if value.dtype.kind in "OUST":
        items = [str(item) if isinstance(item, str) else _plain(item) for item in value.T.flat]
        return items[0] if len(items) == 1 else items or ""
    return _numbers(value.squeeze())


def _numbers(array: np.ndarray) -> np.ndarray | None:
    """Dates and durations become seconds."""
    if array.dtype.kind in "mM":
        since = array - np.datetime64(0, "s") if array.dtype.kind == "M" else array
        return since / np.timedelta64(1, "s")
    return array if array.dtype.kind in "iufb" else None


def _frame(table: Any) -> Frame:
    spelt = table.attrs.get("VariableUnits") or table.attrs.get("varUnits") or []
    units = dict(zip(table.columns, spelt, strict=True)) if len(spelt) == table.shape[1] else {}
    arrays = {name: np.asarray(table[name]) for name in table.columns}
    if table.index.dtype.kind in "mM":
        arrays = {"Time": np.asarray(table.index)} | arrays
    units |= {name: "s" for name, array in arrays.items() if array.dtype.kind in "mM"}
    numbers = {name: _numbers(array) for name, array in arrays.items()}
    return Frame({name: array for name, array in numbers.items() if array is not None}, units)


def _timeseries(properties: dict[str, Any]) -> dict[str, Any]:
    return {"time": properties.get("Time_"), "data": properties.get("Data_")}
