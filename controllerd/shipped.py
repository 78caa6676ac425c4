"""The profiles, protocols and study templates that come with controllerd."""

from pathlib import Path
from typing import Literal

import controllerd_profiles

from controllerd.errors import BadInput, suggest

Kind = Literal["profile", "protocol", "study"]
FOLDERS = {"profile": ".", "protocol": "protocols", "study": "studies"}


def shipped(kind: Kind) -> dict[str, Path]:
    folder = Path(controllerd_profiles.__file__).parent / FOLDERS[kind]
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def find(kind: Kind, name: str) -> Path:
    """A shipped name, or a path."""
    path = (known := shipped(kind)).get(name, Path(name))
    if name == path.stem and name not in known and not path.is_file():
        raise BadInput(f"{name!r} is no shipped {kind} and no file; {suggest(name, known)}")
    return path
