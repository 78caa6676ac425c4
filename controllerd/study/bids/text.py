"""The labels, tables and sidecars of BIDS."""

import csv
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from controllerd.study.results.tables import cell

Row = dict[str, Any]


def labels(names: Iterable[str], allowed: str = "0-9a-zA-Z", longest: int = 60) -> dict[str, str]:
    """For each name, what is allowed of it. A number keeps it apart from the earlier ones."""
    found: dict[str, str] = {}
    for name in dict.fromkeys(names):
        plain = re.sub(f"[^{allowed}]", "", name) or "x"
        taken = {label.lower() for label in found.values()}  # some disks ignore case
        label = plain[:longest]
        copy = 1
        while label.lower() in taken:
            copy += 1
            label = f"{plain[: longest - len(str(copy))]}{copy}"
        found[name] = label
    return found


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    text = json.dumps(content, indent=2, ensure_ascii=False)
    path.write_text(text + "\n", encoding="utf-8", errors="replace")


def write_tsv(path: Path, rows: Sequence[Row]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    keys = list(dict.fromkeys(key for row in rows for key in row))
    with path.open("x", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter="\t", lineterminator="\n")
        writer.writerow(keys)
        writer.writerows([_one_line(row.get(key)) for key in keys] for row in rows)


def write_described(
    path: Path, rows: Sequence[Row], meanings: Mapping[str, Row], more: Row | None = None
) -> None:
    """A table, and a sidecar with the meanings of the columns that it has."""
    write_tsv(path, rows)
    used = {key for row in rows for key in row}
    described = {key: meaning for key, meaning in meanings.items() if key in used}
    write_json(path.with_suffix(".json"), (more or {}) | described)


def column(description: str, units: str = "") -> Row:
    return {"Description": description} | ({"Units": units} if units else {})


def _one_line(value: Any) -> str:
    return cell(" ".join(value.split()) if isinstance(value, str) else value) or "n/a"
