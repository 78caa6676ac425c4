"""The profile's JSON Schema, with the settings of every plugin that is installed."""

from contextlib import suppress
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from controllerd import plugins
from controllerd.config.profile import Profile
from controllerd.dsp.chain import PRESETS
from controllerd.errors import Failure

Schema = dict[str, Any]


def profile_schema() -> Schema:
    kinds: tuple[plugins.Kind, ...] = ("driver", "law", "mechanism")
    found: dict[tuple[plugins.Kind, str], type[BaseModel]] = {}
    for kind in kinds:
        for name in plugins.names(kind):
            with suppress(Failure):
                found[kind, name] = plugins.load(kind, name).Settings
    models: list[type[BaseModel]] = [Profile, *found.values()]
    references, whole = models_json_schema([(model, "validation") for model in models])
    parts: dict[str, Schema] = whole["$defs"]

    def section(kind: plugins.Kind, name: str, common: Schema) -> Schema:
        """`required` is left to the loader, as a mode can take its settings from another."""
        own = parts[references[found[kind, name], "validation"]["$ref"].rpartition("/")[2]]
        allowed = dict.fromkeys(common["properties"], True) | own.get("properties", {})
        return {"properties": allowed, "additionalProperties": False}

    for kind, title in zip(kinds, ("DeviceSection", "ModeSection", "RobotSection"), strict=True):
        common, names = parts[title], [name for of, name in found if of == kind]
        common["properties"][kind] = {"enum": names}
        common["allOf"] = [
            {
                "if": {"required": [kind], "properties": {kind: {"const": name}}},
                "then": section(kind, name, common),
            }
            for name in names
        ]
    # With no `law`, a mode has the law of its own name.
    mode = {"$ref": "#/$defs/ModeSection"}
    parts["Profile"]["properties"]["modes"]["properties"] = {
        name: mode
        | {"if": {"not": {"required": ["law"]}}, "then": section("law", name, parts["ModeSection"])}
        for kind, name in found
        if kind == "law"
    }
    parts["Chain"]["properties"]["preset"] = {"enum": list(PRESETS)}
    about = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return about | parts.pop("Profile") | {"$defs": parts}
