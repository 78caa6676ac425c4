"""Reading a profile or a protocol, with changes from the command line."""

import tomllib
from collections.abc import Mapping
from typing import Any

from controllerd.config.profile import VERSION, Profile
from controllerd.errors import BadInput
from controllerd.files.text import read_text
from controllerd.settings import validated
from controllerd.shipped import Kind, find

MAX_MB = 1


def read_toml(kind: Kind, name: str, newest: int, changes: Mapping[str, Any]) -> dict[str, Any]:
    """`changes` maps dotted keys to new values."""
    path = find(kind, name)
    try:
        data = tomllib.loads(read_text(path, MAX_MB))
    except (ValueError, RecursionError) as error:
        windows_path = "\\" in str(error) or "hex value" in str(error)
        mend = (
            "put a path with backslashes in 'single quotes'" if windows_path else "mend that line"
        )
        raise BadInput(f"{path} is not valid TOML: {error}; {mend}") from None
    if isinstance(data.get("version"), int) and data["version"] > newest:
        raise BadInput(
            f"{path} is a {kind} of format version {data['version']}, and this release "
            f"reads version {newest}; upgrade controllerd"
        )
    for key, value in changes.items():
        _change(data, key, value)
    return data


def load_profile(name: str, changes: Mapping[str, Any] | None = None) -> Profile:
    data = read_toml("profile", name, VERSION, changes or {})
    try:
        return validated(Profile, data)
    except BadInput as error:
        raise BadInput(f"profile {name}: {error}") from None


def _change(data: dict[str, Any], key: str, value: Any) -> None:
    *sections, last = key.split(".")
    if sections and sections[0] in data.get("modes", {}) and sections[0] not in data:
        sections.insert(0, "modes")  # `assist.gain`, as the `set` command spells it
    if "corrections" in sections[:-1]:  # a channel's name has a dot of its own
        start = sections.index("corrections") + 1
        sections[start:] = [".".join(sections[start:]).strip("\"'")]
    for section in sections:
        data = data.setdefault(section, {})
        if not isinstance(data, dict):
            raise BadInput(f"--set {key}: {section!r} is a value, not a section; shorten the key")
    data[last] = value
