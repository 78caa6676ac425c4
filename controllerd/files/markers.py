"""Motion capture as text: OpenSim .trc files, and Qualisys TSV exports."""

import re
from collections.abc import Sequence
from pathlib import Path

from controllerd.errors import BadInput
from controllerd.files.numbers import SAMPLE_LINES, as_number, header_rows, is_number, read_block
from controllerd.files.table import Table, warn_if_short


def read_trc(path: Path, lines: Sequence[str]) -> list[Table] | None:
    found = header_rows(lines, "datarate")
    if found is None or "units" not in (keys := [key.casefold() for key in found[1][0][1]]):
        return None
    delimiter, rows = found
    labels = next((cells for _, cells in rows if cells[0].casefold().startswith("frame")), None)
    first = next((n for n, cells in rows[2:] if is_number(cells[0])), None)
    if labels is None or first is None:
        raise BadInput(f"{path} lacks its markers' names or its rows; export it again")
    header = dict(zip(keys, rows[1][1], strict=False))
    names = ["Frame", "Time", *(f"{m}.{axis}" for m in filter(None, labels[2:]) for axis in "XYZ")]
    block = read_block(path, lines, first, delimiter, len(names), ragged=True)
    warn_if_short(path, len(block.values), header.get("numframes"))
    table = Table(path, names, ["", "s", *[header.get("units", "")] * (len(names) - 2)], block)
    table.clock_columns = table.columns[:2]
    return [table.set_rate(as_number(header.get("datarate", "")))]


def read_qualisys(path: Path, lines: Sequence[str]) -> list[Table] | None:
    if (found := header_rows(lines, "no_of_frames|no_of_samples|file_version")) is None:
        return None
    delimiter, rows = found
    first, width = next(((n, len(c)) for n, c in rows if is_number(c[0])), (SAMPLE_LINES, 0))
    header = {cells[0].upper(): cells[1:] for n, cells in rows if n < first}
    if not header.get("FREQUENCY"):
        return None
    if markers := header.get("MARKER_NAMES"):
        names = [f"{marker} {axis}" for marker in markers for axis in "XYZ"]
        units = ["mm"] * len(names)
    else:
        names = header.get("CHANNEL_NAMES", [])
        units = [*header.get("CHANNEL_UNITS", []), *[""] * len(names)][: len(names)]
    # The row of column names, and the frame and time columns, are each optional.
    labels = next(
        (
            c
            for n, c in rows
            if n < first and len(c) == width and re.fullmatch("frame|sample", c[0], re.I)
        ),
        None,
    )
    lead = ["Frame", "Time"] if labels or width == len(names) + 2 else []
    if labels and len(labels) != len(names) + 2:
        names, units = labels[2:], [""] * (width - 2)
    if not width or width != len(lead) + len(names):
        raise BadInput(
            f"{path} has {width} columns for {len(names)} channels; export it with its header"
        )
    block = read_block(path, lines, first, delimiter, width)
    warn_if_short(
        path,
        len(block.values),
        "".join(header.get("NO_OF_FRAMES") or header.get("NO_OF_SAMPLES", [])),
    )
    table = Table(path, [*lead, *names], [""] * len(lead) + units, block)
    table.clock_columns = table.columns[: len(lead)]
    return [table.set_rate(as_number(header["FREQUENCY"][0]))]
