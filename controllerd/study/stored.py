"""The small JSON files of a study's folder."""

import json
from pathlib import Path

from controllerd.errors import BadInput
from controllerd.files.output import atomically
from controllerd.files.text import read_text
from controllerd.settings import Section, Settings, validated

MAX_MB = 16


def read_json(kind: type[Section], path: Path) -> Section:
    try:
        data = json.loads(read_text(path, MAX_MB))
    except (ValueError, RecursionError) as error:
        raise BadInput(f"{path} is damaged ({error}); put back a copy of it") from None
    try:
        return validated(kind, data)
    except BadInput as error:
        raise BadInput(f"{path}: {error}") from None


def write_json(path: Path, content: Settings) -> None:
    with atomically(path) as file:
        file.write(content.model_dump_json(indent=1) + "\n")
