"""Keeps the simulated wearer's model, since calibrating them again would give the very same."""

import os
import platform
import re
import sys
import time
import warnings
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from controllerd import cache, plugins
from controllerd.config.profile import Profile
from controllerd.config.profile_file import load_profile
from controllerd.myoprocessors.model import Model

KIND = "wearers"
UNUSED: dict[str, Any] = {
    "lsl": True,
    "recording": True,
    "devices": True,
    "loopback": True,
    "loop": {"spin_us", "priority", "cpu"},
    "simulation": {"demo_modes"},
}
"""The parts of a profile that an unpaced simulation never reads. Every other part counts."""

_IMPORTED_AT = time.time()


def simulated_model(profile: Profile) -> Model:
    """As `calibrate_simulated`, but at once if nothing that goes into it has changed."""
    rigs = [profile]
    if other := profile.stand_in.calibration_profile:
        rigs.append(load_profile(other))
    key = [_installation(), *(_what_counts(rig, profile.calibration.mode) for rig in rigs)]
    kept = cache.recall(KIND, key)
    if kept and kept["stamps"] == _stamps(kept["code"]):
        return Model.model_validate(kept["model"])

    model, warned = _calibrate(profile)
    code = _code_in_use()
    # Another driver may read the outside world, and a warning must be given at every start.
    repeatable = all(device.driver == "sim" for device in profile.stand_in.devices.values())
    if repeatable and not warned and not any(map(_edited_meanwhile, code)):
        cache.keep(KIND, key, {"model": model.model_dump(), "code": code, "stamps": _stamps(code)})
    return model


def _calibrate(profile: Profile) -> tuple[Model, bool]:
    """The model, and whether making it warned the user of anything."""
    from controllerd.protocols.self_calibration import calibrate_simulated  # slow to import

    try:
        with warnings.catch_warnings(record=True) as said:
            model = calibrate_simulated(profile)
    finally:
        for each in said:
            warnings.showwarning(each.message, each.category, each.filename, each.lineno)
    return model, any(issubclass(each.category, UserWarning) for each in said)


def _what_counts(profile: Profile, calibration_mode: str) -> list[Any]:
    """The settings, and the state of any file that they name."""
    settings = profile.model_dump(exclude=UNUSED)
    running = {calibration_mode, profile.safety.fallback_mode}
    for name, mode in reversed(profile.modes.items()):  # a mode can only be like an earlier one
        if name not in running:  # so that trying another gain needs no new calibration
            settings["modes"][name] = mode.law
        elif mode.like:
            running.add(mode.like)
    files = [os.path.realpath(text) for text in _texts(settings) if os.path.isfile(text)]  # noqa: PTH113
    return [settings, _stamps(files)]


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for part in value.values() if isinstance(value, dict) else value:
            yield from _texts(part)


def _installation() -> list[Any]:
    """Which code would be imported, and on which computer, whose rounding may be its own."""
    points = sorted((point.group, point.name, point.value) for point in plugins.installed())
    packages = sorted({re.split(r"\W", target)[0] for _, _, target in points})
    places = [spec and spec.origin for spec in map(find_spec, filter(None, packages))]
    return [platform.node(), sys.prefix, sys.version, os.environ.get("PYTHONPATH"), points, places]


def _code_in_use() -> list[str]:
    """Every module's file, so also those of plugins, of their helpers and of the libraries."""
    modules = sys.modules.copy().values()
    files = (getattr(module, "__dict__", {}).get("__file__") for module in modules)
    return sorted({file for file in files if isinstance(file, str)})


def _stamps(files: list[str]) -> str:
    """Changes if any of them is edited, replaced or removed."""
    found = zip(files, map(_status, files), strict=True)
    return cache.digest([(f, s and (s.st_size, s.st_mtime_ns, s.st_ctime_ns)) for f, s in found])


def _edited_meanwhile(file: str) -> bool:
    """If so, the code that ran may not be the code that is on disk."""
    status = _status(file)
    return status is not None and _IMPORTED_AT < status.st_mtime <= time.time()


def _status(file: str) -> os.stat_result | None:
    try:
        return Path(file).stat()
    except OSError:
        return None
