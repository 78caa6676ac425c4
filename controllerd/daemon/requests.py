"""What each command of the control socket takes."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field

from controllerd.errors import BadInput, listed, suggest
from controllerd.settings import Settings, validated

MAX_MARK = 1000
MAX_DEPTH = 16
"""Of lists and objects in a request, which the log and the recorder must be able to write."""
# Each is shorter than the client's time-out, so that a client hears of a refusal.
QUICK_S, SLOW_S = 4.0, 55.0

Deadline = Annotated[float, Field(gt=0, le=600)]


def _short_enough(text: str) -> str:
    if len(text) > MAX_MARK:
        raise ValueError(f"a mark has {MAX_MARK} characters at most; shorten it")
    return text


class Request(Settings):
    command: str


class Change(Request):
    """It waits for its turn, and is dropped if it cannot land within `deadline_s`."""

    deadline_s: Deadline = SLOW_S


class Mode(Change):
    name: str
    only_from: str | None = None
    lease: int | None = None
    deadline_s: Deadline = QUICK_S


class Set(Change):
    key: str
    value: Any
    lease: int | None = None
    deadline_s: Deadline = QUICK_S


class Home(Change):
    joints: list[str] = []
    deadline_s: Deadline = QUICK_S


class Load(Change):
    path: str


class Record(Change):
    action: Literal["start", "stop"]
    path: str | None = None
    label: str = ""


class Signals(Request):
    names: list[str]


class Mark(Request):
    text: Annotated[str, AfterValidator(_short_enough)]


class Note(Request):
    event: Literal["trial", "answer", "result"]
    details: dict[str, Any]


class Show(Request):
    cue: dict[str, Any]


class TakeLease(Request):
    seconds: float = Field(ge=0.1, le=60)


class OfLease(Request):
    lease: int


class Release(OfLease):
    keep_mode: bool = False


REQUESTS: dict[str, type[Request]] = {
    "status": Request,
    "describe": Request,
    "signals": Signals,
    "readings": Request,
    "stop": Request,
    "shutdown": Request,
    "reset": Change,
    "home": Home,
    "mode": Mode,
    "set": Set,
    "load": Load,
    "record": Record,
    "mark": Mark,
    "note": Note,
    "cue": Show,
    "screen": Request,
    "lease": TakeLease,
    "renew": OfLease,
    "release": Release,
}


def checked(data: Any) -> Request:
    name = data.get("command") if isinstance(data, dict) else None
    if not isinstance(name, str):
        raise BadInput('no command is named; send an object such as {"command": "status"}')
    if name not in REQUESTS:
        raise BadInput(f"unknown command {name[:60]!r}; {suggest(name, REQUESTS)}")
    if name == "stop":  # no flaw may hold it up
        return Request(command=name)
    if _is_deeper(data, MAX_DEPTH):
        raise BadInput(f"lists and objects nest {MAX_DEPTH} deep at most; flatten the request")
    kind = REQUESTS[name]
    try:
        return validated(kind, data)
    except BadInput as error:
        keys = [key for key in kind.model_fields if key != "command"]
        keys.sort(key=lambda key: not kind.model_fields[key].is_required())
        raise BadInput(f"{error} (`{name}` takes {listed(keys) or 'no other keys'})") from None


def _is_deeper(value: Any, depth: int) -> bool:
    if not isinstance(value, (dict, list)):
        return False
    items = value.values() if isinstance(value, dict) else value
    return depth == 0 or any(_is_deeper(item, depth - 1) for item in items)
