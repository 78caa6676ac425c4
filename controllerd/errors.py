"""Errors meant for the user. Each message names the cause and the mend."""

from collections.abc import Iterable

MISHAPS = (Exception, SystemExit)
"""What a plugin may raise. A `sys.exit` in one must not end the daemon with an arm in the air."""


class Failure(Exception):
    """The request made sense but could not be carried out."""

    exit_code = 1


class BadInput(Failure):
    """The request, or a file that it names, is wrong."""

    exit_code = 2


def suggest(name: str, known: Iterable[str]) -> str:
    """Advice on a name that is not among the known ones."""
    import difflib  # only on error: `stop` imports this module and must start fast

    names = list(known)
    close = difflib.get_close_matches(name[:100], names, n=1, cutoff=0.7)
    if close:
        return f"did you mean {close[0]!r}?"
    return f"choose from: {listed(names)}" if names else "there is none to choose from"


def listed(names: Iterable[str], most: int = 20) -> str:
    """Names on one line, with any control characters escaped."""
    shown = [printable(name) for name in names]
    more = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more


def printable(text: str) -> str:
    """Text that cannot move a terminal's cursor or forge a log line."""
    return text if text.isprintable() else repr(text)[1:-1]
