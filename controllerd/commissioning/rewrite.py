"""Changes values in a profile's text, and leaves its comments and layout as they are."""

import tomllib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import tomlkit
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import InlineTable

from controllerd.errors import BadInput, Failure, printable

BOM = "\ufeff"

Key = tuple[str, ...]
"""From the outermost table inward. In an array, a part such as "0" is a place."""


class Change(NamedTuple):
    key: str
    """Dotted, as in TOML."""
    old: Any
    """None, if the key was absent."""
    new: Any

    def __str__(self) -> str:
        old = "(not set)" if self.old is None else self.old
        return printable(f"{self.key}: {old} -> {self.new}")


def rewritten(text: str, changes: Mapping[Key, Any]) -> tuple[str, list[Change]]:
    """The new text, and what differs in it. Missing tables are made, and None removes a key."""
    mark = BOM if text.startswith(BOM) else ""
    is_crlf = 2 * text.count("\r\n") > text.count("\n")
    plain = text.removeprefix(BOM).replace("\r\n", "\n")
    try:
        expected = tomllib.loads(plain)
    except (ValueError, RecursionError) as error:
        raise BadInput(f"the profile is not valid TOML: {error}; mend that line") from None

    made = []
    for key, value in changes.items():
        new = _plain(value)
        old = _get(expected, key)
        if old in (new, [new]) or [old] == new:  # one value stands for a list of one
            continue
        _put(expected, key, new)
        plain = _edited(plain, key, new, expected)
        made.append(Change(_dotted(key), old, new))
    if not made:
        return text, []
    return mark + (plain.replace("\n", "\r\n") if is_crlf else plain), made


def _edited(text: str, key: Key, value: Any, expected: dict[str, Any]) -> str:
    """A second reader checks the result: a key in the wrong table could be a wrong limit."""
    for inline in (False, True):  # among dotted keys, a new [table] would swallow those after it
        try:
            document = tomlkit.parse(text)
            _put(document, key, value, inline)
            edited = _above_heading(text, tomlkit.dumps(document))
            if tomllib.loads(edited) == expected:
                return edited
        except (TOMLKitError, ValueError):
            continue
    raise Failure(
        f"cannot set {_dotted(key)} in this profile's layout; "
        f"give {_dotted(key[:-1])} a [section] of its own"
    )


def _above_heading(before: str, after: str) -> str:
    """New lines land under the comment that heads the next section. This lifts them over it."""
    old, new = before.split("\n"), after.split("\n")
    start = next((n for n, (a, b) in enumerate(zip(old, new, strict=False)) if a != b), len(old))
    end = start + len(new) - len(old)
    if new[end:] != old[start:]:
        return after
    top = start
    for n in reversed(range(start)):
        if not old[n].strip():
            top = n
        elif not old[n].startswith("#"):
            break
    return "\n".join(old[:top] + new[start:end] + old[top:])


def _get(data: Any, key: Key) -> Any:
    for depth, part in enumerate(key):
        if data is None:
            break
        if isinstance(data, dict):
            data = data.get(part)
        elif isinstance(data, list) and str(part).isdecimal() and int(part) < len(data):
            data = data[int(part)]
        else:
            raise BadInput(f"{_dotted(key[:depth])} cannot hold {part!r}; make it a section")
    return data


def _put(data: Any, key: Key, value: Any, inline: bool = False) -> None:
    """Works on plain data and on a document alike."""
    place: Any = int(key[0]) if isinstance(data, list) else key[0]
    if len(key) > 1 and (isinstance(data, list) or place in data):
        _put(data[place], key[1:], value, inline)
    elif value is None:
        del data[place]
    else:
        for part in reversed(key[1:]):
            value = {part: value}
        data[place] = _inline(value) if inline or isinstance(data, InlineTable) else value


def _inline(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    table = tomlkit.inline_table()
    table.update({key: _inline(each) for key, each in value.items()})
    return table


def _plain(value: Any) -> Any:
    """Without NumPy's types and tuples."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    return [_plain(each) for each in value] if isinstance(value, list | tuple) else value


def _dotted(key: Key) -> str:
    return ".".join(tomlkit.key(str(part)).as_string() for part in key)
