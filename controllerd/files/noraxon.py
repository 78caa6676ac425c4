"""Noraxon text exports: a row of keys and a row of values above the table, or a key a line."""

from collections.abc import Sequence
from pathlib import Path

from controllerd.files import delimited
from controllerd.files.clocks import by_clock
from controllerd.files.numbers import as_number, header_rows, is_number
from controllerd.files.table import Table, warn_if_short


def read(path: Path, lines: Sequence[str]) -> list[Table] | None:
    if (found := header_rows(lines, "type")) and len(rows := found[1]) > 2:
        header = dict(zip(map(str.casefold, rows[0][1]), rows[1][1], strict=False))
        start = rows[1][0] + 1
    elif (found := header_rows(lines, "frequency")) and len((rows := found[1])[0][1]) == 2:
        header, start = {"frequency": rows[0][1][1]}, rows[0][0] + 1
    else:
        return None
    if not is_number(header.get("frequency", "")):
        return None
    names, units, block = delimited.columns(path, lines, start)
    for n, name in enumerate(names):
        if name.casefold() == "value":  # one channel a file
            names[n], units[n] = header.get("name") or path.stem, header.get("units", "")
    warn_if_short(path, len(block.values), header.get("count"))
    tables = by_clock(path, names, units, block)
    for table in tables:
        if len(table.block.values) == len(block.values):
            table.set_rate(as_number(header["frequency"]))
    return tables
