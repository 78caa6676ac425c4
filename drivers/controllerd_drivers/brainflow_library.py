"""BrainFlow's library, made fit for a daemon, and what it knows of each board."""

import importlib.resources
from functools import cache
from typing import Any

from controllerd.hal import BadInput, explained, library, suggest

PLAYBACK, STREAMING, NO_BOARD = -3, -2, -100


@cache
def load() -> Any:
    """Its module `board_shim`, with the compiled part loaded."""
    module = library("brainflow.board_shim", "brainflow", "brainflow")
    # On Python 3.11 it looks for its compiled part with pkg_resources, which setuptools dropped.
    module.files = lambda _: importlib.resources.files("brainflow")
    with explained("brainflow cannot run here", "see which systems it supports", Exception):
        module.BoardShim.disable_board_logger()  # it would write to stderr, past our own log
    return module


def board_id(board: str | int, key: str) -> int:
    """From its number, or from its name in `BoardIds`, such as "cyton-daisy"."""
    known = {
        member.name.replace("_BOARD", "").replace("_", "-").lower(): int(member)
        for member in load().BoardIds
        if member not in (STREAMING, NO_BOARD)
    }
    name = str(board).lower().replace("_", "-").replace("-board", "")
    if name in known:
        return known[name]
    if board in known.values():
        return int(board)
    if board == STREAMING or name == "streaming":
        raise BadInput(f"{key}: the streaming board uses multicast; use `controllerd bridge`")
    raise BadInput(f"{key}: BrainFlow has no board {board!r:.60}; {suggest(name, known)}")


def make_session(board: int, parameters: dict[str, Any]) -> Any:
    module = load()

    class Session(module.BoardShim):  # type: ignore[misc, name-defined]
        def __del__(self) -> None:
            """BrainFlow's own would end the live session of any object with equal parameters."""

    given = module.BrainFlowInputParams()
    vars(given).update(parameters)
    return Session(board, given)
