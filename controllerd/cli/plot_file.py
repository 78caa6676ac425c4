"""The figure that a command may write."""

from collections.abc import Mapping, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

from controllerd.errors import BadInput
from controllerd.files.output import atomically, check_output

STARTS = {".png": "PNG", ".svg": "<?xml", ".pdf": "%PDF"}


def check_plot(path: Path, inputs: Sequence[Path]) -> None:
    """Before the long work, rather than after it."""
    if (start := STARTS.get(path.suffix.lower())) is None:
        raise BadInput(f"{path} is no plot; end its name in .png, .svg or .pdf")
    check_output(path, inputs, lambda text: start in text[:10])
    import_module("controllerd.analysis.plots")  # which says so if matplotlib is missing


def write_plot(what: str, result: Mapping[str, Any], path: Path) -> None:
    from controllerd.analysis import plots

    with atomically(path) as file:
        plots.save(what, result, file.buffer, path.suffix[1:].lower())
