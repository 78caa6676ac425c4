"""Compiles a model's kernels in another process: in this one, compiling would stall the tick."""

import subprocess
import sys
from pathlib import Path

import numpy as np

from controllerd.errors import Failure
from controllerd.myoprocessors.compiled import step_of
from controllerd.myoprocessors.model import load_model

PATIENCE_S = 50


def precompile(path: Path) -> None:
    """Fill numba's cache. Blocks. A flawed model is left for the caller to find, and explain."""
    # -P keeps the working folder off the import path: a signal.py there must not be run.
    command = [sys.executable, "-P", "-m", __name__, str(path)]
    try:
        subprocess.run(command, capture_output=True, timeout=PATIENCE_S)
    except subprocess.TimeoutExpired:
        raise Failure(f"compiling {path} takes too long; restart with --model") from None


if __name__ == "__main__":
    model = load_model(Path(sys.argv[1]))
    rows = [np.zeros((1, len(names))) for names in (model.muscles, model.angles, model.torques)]
    if model.torques:
        myoprocessor = model.myoprocessor(1000.0)
        if not step_of(myoprocessor, *rows):
            myoprocessor.run(*rows)
