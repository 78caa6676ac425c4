"""Validation of everything that users write: profiles, model files and live changes."""

import copy
import re
from collections.abc import Callable
from functools import partial
from typing import Annotated, Any, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from controllerd.errors import BadInput, printable, suggest

MAX_PROBLEMS = 200
UNION_BRANCH = re.compile(r"constrained-\w+|(list|literal|function-\w+)\[.*\]")
"""What pydantic adds to a place to say which of several types it tried."""

Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Name = Annotated[str, Field(min_length=1, max_length=200)]


class _OrOne:
    """Tells a JSON Schema that a list's one item may stand alone."""

    def __get_pydantic_json_schema__(self, core: Any, handler: Any) -> dict[str, Any]:
        many = handler(core)
        return {"anyOf": [many, many["items"]]}


Item = TypeVar("Item")
PerJoint = Annotated[
    list[Item],
    BeforeValidator(lambda value: value if isinstance(value, list) else [value]),
    Field(min_length=1),
    _OrOne(),
]
"""One value for all joints, or a list with one for each."""


class UnknownKeyError(ValueError):
    def __init__(self, table: dict[str, Any], key: str, advice: str) -> None:
        super().__init__(f"unknown key {key!r}; {advice}")
        self.table = table
        self.key = key


class InvalidError(BadInput):
    """Its message has the first few problems, and `problems` finds them all."""

    problems: Callable[[], list[str]]


class Settings(BaseModel):
    """An immutable section in which an unknown key is a typo, and NaN is no number."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        return cls.known_keys_only(data)

    @classmethod
    def known_keys_only(cls, data: Any) -> Any:
        if isinstance(data, dict) and cls.model_config.get("extra") == "forbid":
            for key in data:
                if key not in cls.model_fields:
                    raise UnknownKeyError(data, key, suggest(key, cls.model_fields))
        return data


Section = TypeVar("Section", bound=BaseModel)


def validated(model: type[Section], data: Any, section: str = "") -> Section:
    """`data` as `model`, or BadInput pointing at the key to mend."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        problems = [_describe(problem, section) for problem in _one_a_place(error)[:3]]
        invalid = InvalidError("; ".join(problems))
        invalid.problems = partial(all_problems, model, data, section)
        raise invalid from None


def all_problems(
    model: type[BaseModel], data: Any, section: str = "", context: Any = None
) -> list[str]:
    """An unknown key hides the other problems of its table, so it is taken out for another look."""
    data = copy.deepcopy(data)
    found: dict[str, None] = {}
    meant: set[tuple[Any, ...]] = set()
    while len(found) < MAX_PROBLEMS:
        try:
            model.model_validate(data, context=context)
            break
        except ValidationError as error:
            problems = _one_a_place(error)
        count = len(found)
        for problem in problems:
            if problem["type"] == "missing" and problem["loc"] in meant:
                continue
            found[_describe(problem, section)] = None
            if isinstance(typo := problem.get("ctx", {}).get("error"), UnknownKeyError):
                typo.table.pop(typo.key, None)
                meant.add((*problem["loc"], *re.findall(r"did you mean '(\w+)'", str(typo))))
        if len(found) == count:
            break
    return list(found)[:MAX_PROBLEMS]


def _one_a_place(error: ValidationError) -> list[Any]:
    """A value that may have either of two types fails as both. The closer miss is told."""
    places: dict[tuple[Any, ...], Any] = {}
    for problem in error.errors():
        place = tuple(part for part in problem["loc"] if not UNION_BRANCH.fullmatch(str(part)))
        if place not in places or places[place]["type"].endswith("_type"):
            places[place] = {**problem, "loc": place}
    return list(places.values())


def _describe(problem: Any, section: str) -> str:
    place = ".".join(str(part) for part in (section, *problem["loc"]) if part != "")
    if problem["type"] == "value_error":
        message = str(problem["ctx"]["error"])
    elif problem["type"] == "missing":
        message = "is missing; add it"
    elif problem["type"] == "string_type":
        message = f"must be a string, not {problem['input']!r:.60}; quote it"
    elif problem["type"] == "string_pattern_mismatch":
        message = f"{problem['input']!r:.60} is no name; use up to 60 letters, digits, - and _"
    else:
        message = f"{problem['msg'].replace('Input ', '')}, not {problem['input']!r:.60}"
        if problem["type"] == "float_type" and isinstance(problem["input"], str):
            message += " (write a bare number: the key's name gives its unit)"
    return f"{printable(place)}: {message}" if place else message
