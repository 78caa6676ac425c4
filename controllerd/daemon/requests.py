"""What each command of the control socket takes."""

from types import NoneType
from typing import Any

from controllerd.errors import BadInput, listed, suggest

TAKES: dict[str, dict[str, Any]] = {
    **dict.fromkeys(("status", "describe", "stop", "reset", "shutdown"), {}),  # noqa: RUF024
    "signals": {"names": list},
    "mode": {"name": str, "only_from": (str, NoneType)},
    "set": {"key": str, "value": object},
    "load": {"path": str},
    "mark": {"text": str},
    "record": {"action": str, "path": (str, NoneType), "label": str},
    "cue": {"cue": dict},
    "note": {"event": str, "details": dict},
}
OPTIONAL = {"mode": {"only_from"}, "record": {"path", "label"}}
AS_JSON = {list: "a list", dict: "an object"}


def checked(request: Any) -> tuple[str, dict[str, Any]]:
    """The command's name, and its arguments."""
    name = request.get("command") if isinstance(request, dict) else None
    if not isinstance(name, str):
        raise BadInput('no command is named; send an object such as {"command": "status"}')
    if name not in TAKES:
        raise BadInput(f"unknown command {name[:60]!r}; {suggest(name, TAKES)}")
    if name == "stop":  # no flaw may hold it up
        return name, {}
    takes, arguments = TAKES[name], {k: v for k, v in request.items() if k != "command"}
    if arguments.keys() | OPTIONAL.get(name, set()) != takes.keys():
        raise BadInput(f"`{name}` takes {listed(takes) or 'no other keys'}; send just those")
    for key, value in arguments.items():
        if not isinstance(value, takes[key]):
            wanted = AS_JSON.get(takes[key], "a string; quote it")
            raise BadInput(f"the {key} of `{name}` must be {wanted}")
    return name, arguments
