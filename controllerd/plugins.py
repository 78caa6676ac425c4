"""Finds drivers, mechanisms, myoprocessors, laws and plants by name, the built-in ones too."""

from functools import cache
from importlib.metadata import EntryPoints, entry_points
from typing import Any, Literal, get_args

from controllerd.errors import BadInput, Failure, suggest

Kind = Literal["driver", "mechanism", "myoprocessor", "law", "plant"]


@cache
def _installed() -> EntryPoints:
    """Of every kind, since each search reads the files of all installed packages."""
    found = entry_points()
    groups = (f"controllerd.{kind}s" for kind in get_args(Kind))
    return EntryPoints(point for group in groups for point in found.select(group=group))


def installed(kind: Kind | None = None) -> EntryPoints:
    return _installed().select(group=f"controllerd.{kind}s") if kind else _installed()


def names(kind: Kind) -> list[str]:
    return sorted(installed(kind).names)


@cache
def load(kind: Kind, name: str) -> Any:
    """The class registered as `name` in the entry-point group `controllerd.<kind>s`."""
    targets = {point.value: point for point in installed(kind).select(name=name)}
    if not targets:
        raise BadInput(f"unknown {kind} {name!r}; {suggest(name, names(kind))}")
    if len(targets) > 1:
        raise Failure(f"the {kind} {name!r} is both {' and '.join(targets)}; rename one")
    try:
        return targets.popitem()[1].load()
    except Exception as error:
        raise Failure(
            f"the {kind} {name!r} cannot be loaded ({error!r}); reinstall its package"
        ) from error
