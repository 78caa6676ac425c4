"""Compares the product with what a release noted. Each comparer lists the promises now broken."""

import hashlib
import inspect
from inspect import Parameter

import click
import numpy as np

TYPES = {"str": (str,), "number": (int, float), "bool": (bool,), "list": (list,)}
POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
BY_KEYWORD = (Parameter.POSITIONAL_OR_KEYWORD, Parameter.KEYWORD_ONLY)


def checksum(samples):
    return hashlib.sha256(np.asarray(samples, "<f8").tobytes()).hexdigest()[:12]


def changed_values(then, now, where=""):
    """An object may have gained keys. All else must be as it was."""
    if isinstance(then, dict) and isinstance(now, dict):
        return _by_key(changed_values, then, now, where)
    if isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        return _by_key(changed_values, dict(enumerate(then)), dict(enumerate(now)), where)
    return [] if now == then else [f"{where} was {then!r}, and is {now!r}"]


def changed_shape(shape, now, where=""):
    """A shape is the name of a type, an exact value, or an object of shapes; {} is anything."""
    if shape == {}:
        return []
    if isinstance(shape, dict) and isinstance(now, dict):
        return _by_key(changed_shape, shape, now, where)
    if isinstance(shape, str) and shape in TYPES:
        return [] if type(now) in TYPES[shape] else [f"{where} was a {shape}, and is {now!r}"]
    return changed_values(shape, now, where)


def _by_key(compare, then, now, where):
    broken = []
    for key, value in then.items():
        if key in now:
            broken += compare(value, now[key], f"{where}/{key}")
        else:
            broken.append(f"{where}/{key} is gone")
    return broken


def gone(then, now, what):
    return [f"{what} {name} is gone" for name in then if name not in now]


def changed_command(then, command):
    """Of a click command: its flags and arguments, and which of them must be given."""
    options = [each for each in command.params if isinstance(each, click.Option)]
    arguments = [each for each in command.params if isinstance(each, click.Argument)]
    now = {flag: option for option in options for flag in option.opts + option.secondary_opts}
    now |= {f"argument {n}": argument for n, argument in enumerate(arguments, 1)}
    noted = then["flags"] | {f"argument {n}": each for n, each in enumerate(then["arguments"], 1)}

    broken = _by_key(_changed_parameter, noted, now, "")
    was_required = [now.get(name) for name in then["required"]]
    for parameter in command.params:
        if parameter.required and parameter not in was_required:
            broken.append(f"{parameter.name} is now required")
    return broken


def _changed_parameter(then, parameter, where):
    broken = []
    if isinstance(parameter.type, click.Choice):
        broken += gone(then["choices"], parameter.type.choices, f"{where}: the choice")
        if not then["choices"]:
            broken.append(f"{where} now takes only some values")
    if then.get("repeats") and not (parameter.multiple or parameter.nargs == -1):
        broken.append(f"{where} no longer repeats")
    if "takes_value" in then and then["takes_value"] == parameter.is_flag:
        broken.append(f"{where} changed whether it takes a value")
    return broken


def changed_object(then, thing, where=""):
    """Of a function or class: how it is called, its members, and what a subclass must define."""
    broken = []
    if "positional" in then:
        broken += _changed_call(then, thing, where)
    if "abstract" in then:
        added = set(getattr(thing, "__abstractmethods__", ())) - set(then["abstract"])
        broken += [f"{where}: a subclass must now define {name}" for name in sorted(added)]
    if "members" in then:
        broken += _by_key(changed_object, then["members"], _members(thing), where)
    return broken


def _members(cls):
    # The fields of dataclasses and of pydantic's models are only annotations on the class.
    fields = {name: None for base in cls.__mro__ for name in inspect.get_annotations(base)}
    return fields | dict(inspect.getmembers(cls))


def _changed_call(then, function, where):
    if not callable(function):
        return [f"{where} can no longer be called"]
    parameters = dict(inspect.signature(function).parameters)
    parameters.pop("self", None)

    positional, keywords, required, defaults = [], [], [], {}
    for name, parameter in parameters.items():
        if parameter.kind in POSITIONAL:
            positional.append(name)
        if parameter.kind == Parameter.VAR_POSITIONAL:
            positional.append("*")
        if parameter.kind in BY_KEYWORD:
            keywords.append(name)
        if parameter.default is not Parameter.empty:
            defaults[name] = parameter.default
        elif parameter.kind in POSITIONAL + BY_KEYWORD:
            required.append(name)

    first = positional[: len(then["positional"])]
    return [
        *changed_values(then["positional"], first, f"{where}/positional"),
        *gone(then["keywords"], keywords, f"{where}: the keyword"),
        *(f"{where}: {name} is now required" for name in required if name not in then["required"]),
        *changed_values(then["defaults"], defaults, f"{where}/defaults"),
    ]
