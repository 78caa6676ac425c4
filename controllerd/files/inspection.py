"""What a trial holds."""

import warnings
from typing import Any

import numpy as np

from controllerd.files.trial import Trial


def channels(trial: Trial) -> list[dict[str, Any]]:
    """`rms` is of the values as they are stored, in the file's own unit."""
    described = []
    rates = {table: table.rate_hz or trial.rate_hz for table in trial.tables}
    for column in trial.columns:
        values, problem = column.stored, column.table.block.problems.get(column.index)
        known = values[np.isfinite(values)]
        if problem and not known.size:
            continue  # a column of text
        if problem:
            warnings.warn(f"{column}: {problem}, which is not a number", stacklevel=2)
        size = np.abs(known).max(initial=0) or 1.0  # or the squares could overflow
        described.append(
            {
                "name": column.name,
                "unit": column.unit,
                "rate_hz": rates[column.table],
                "samples": len(values),
                "rms": float(size * np.sqrt(np.mean((known / size) ** 2))) if known.size else None,
                "missing": len(values) - known.size,
                "number": column.number,
                "part": column.table.label,
            }
        )
    if any(table.time is None and not rate for table, rate in rates.items()):
        warnings.warn(
            f"{trial.path} has no time column; give its rate with --rate HZ", stacklevel=2
        )
    return described
