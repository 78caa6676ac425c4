"""Results that are slow to work out, kept on disk between runs.

The cache is only ever a short cut: where it cannot be read or written, the work is done again.
"""

import hashlib
import json
import os
import secrets
from contextlib import suppress
from pathlib import Path
from typing import Any

MAX_BYTES = 32_000_000
"""For each kind of result. Those that were used longest ago make room."""


def recall(kind: str, key: Any) -> Any:
    """What was kept under this key, or None if that is absent or damaged."""
    try:
        path = _path(kind, key)
        with path.open("rb") as file:
            checksum, _, content = file.read(MAX_BYTES).partition(b"\n")
    except (OSError, RuntimeError):
        return None
    if checksum != _checksum(path, content):
        return None
    with suppress(OSError):
        os.utime(path)
    return json.loads(content)


def keep(kind: str, key: Any, value: Any) -> None:
    """Both must suit JSON. Other processes see the whole value or none of it."""
    content = json.dumps(value).encode()
    with suppress(OSError, RuntimeError):
        path = _path(kind, key)
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        draft = path.with_suffix(f".{secrets.token_hex(8)}")
        try:
            draft.write_bytes(_checksum(path, content) + b"\n" + content)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
        _trim(path.parent)


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, default=repr).encode()).hexdigest()


def _path(kind: str, key: Any) -> Path:
    """Raises RuntimeError for a user who has no home."""
    if of_service := os.environ.get("CACHE_DIRECTORY"):
        return Path(of_service.partition(":")[0], kind, digest(key))
    home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return Path(home, "controllerd", kind, digest(key))


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).hexdigest().encode()


def _trim(folder: Path) -> None:
    files = [(path.stat(), path) for path in folder.iterdir()]
    total = 0
    for status, path in sorted(files, key=lambda file: -file[0].st_mtime_ns):
        total += status.st_size
        if total > MAX_BYTES:
            path.unlink(missing_ok=True)
