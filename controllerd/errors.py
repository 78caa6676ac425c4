"""Errors meant for the user. Each message names the cause and the mend."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

MISHAPS = (Exception, SystemExit)
"""What a plugin may raise. A `sys.exit` in one must not end the daemon with an arm in the air."""


class Failure(Exception):
    """The request made sense but could not be carried out."""

    exit_code = 1
    section = ""
    """The part of the profile that is at fault, if that is known."""


class BadInput(Failure):
    """The request, or a file that it names, is wrong."""

    exit_code = 2


class NotGivenError(BadInput):
    """One part of the rig needs a signal that no other gives."""


@contextmanager
def in_section(section: str) -> Iterator[None]:
    """Makes an error name this section of the profile, unless it has one already."""
    try:
        yield
    except Failure as error:
        # A simulator is built from these two, so what it finds wrong may be theirs.
        others = [s for s in ("robot", "workspace") if str(error).startswith((f"{s}.", f"{s}:"))]
        error.section = error.section or (others[0] if others else section)
        named = (f"{error.section}.", f"{error.section}:", f"{error.section} ", f"[{error.section}")
        if not str(error).startswith((*named, f"the law of {error.section} ")):
            error.args = (f"{error.section}: {error}",)
        raise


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
