"""Validation of everything that users write: profiles, model files and live changes."""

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
                    raise ValueError(f"unknown key {key!r}; {suggest(key, cls.model_fields)}")
        return data


Section = TypeVar("Section", bound=BaseModel)


def validated(model: type[Section], data: Any, section: str = "") -> Section:
    """`data` as `model`, or BadInput pointing at the key to mend."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        problems = [_describe(problem, section) for problem in error.errors()[:3]]
        raise BadInput("; ".join(problems)) from None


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
