"""Finding and reading a profile, with changes from the command line."""

import tomllib
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Any

from controllerd.errors import BadInput, suggest
from controllerd.files.text import read_text
from controllerd.runtime.profile import VERSION, Profile
from controllerd.settings import validated

MAX_MB = 1


def shipped_profiles() -> dict[str, Path]:
    folder = Path(str(resources.files("controllerd_profiles")))
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def load_profile(name: str, changes: Mapping[str, Any] | None = None) -> Profile:
    """A shipped profile or a file. `changes` maps dotted keys to new values."""
    shipped = shipped_profiles()
    path = shipped.get(name, Path(name))
    if name == path.stem and name not in shipped and not path.is_file():
        raise BadInput(f"{name!r} is no shipped profile and no file; {suggest(name, shipped)}")
    try:
        data = tomllib.loads(read_text(path, MAX_MB))
    except (ValueError, RecursionError) as error:
        raise BadInput(f"{path} is not valid TOML: {error}; mend that line") from None
    if isinstance(data.get("version"), int) and data["version"] > VERSION:
        raise BadInput(
            f"{path} is a profile of format version {data['version']}, and this release "
            f"reads version {VERSION}; upgrade controllerd"
        )
    for key, value in (changes or {}).items():
        _change(data, key, value)
    try:
        return validated(Profile, data)
    except BadInput as error:
        raise BadInput(f"profile {name}: {error}") from None


def _change(data: dict[str, Any], key: str, value: Any) -> None:
    *sections, last = key.split(".")
    if sections and sections[0] in data.get("modes", {}) and sections[0] not in data:
        sections.insert(0, "modes")  # `assist.gain`, as the `set` command spells it
    for section in sections:
        data = data.setdefault(section, {})
        if not isinstance(data, dict):
            raise BadInput(f"--set {key}: {section!r} is a value, not a section; shorten the key")
    data[last] = value
