"""The releases. Each is a folder beside this file, whose README says what it holds."""

import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pytest


@dataclass
class Release:
    folder: Path

    @cached_property
    def stored(self):
        return json.loads((self.folder / "stored.json").read_text(encoding="utf-8"))

    @cached_property
    def surface(self):
        return json.loads((self.folder / "surface.json").read_text(encoding="utf-8"))

    def profile(self, rig):
        return self.folder / "profiles" / f"{rig}.toml"

    def model(self, rig):
        return self.folder / "profiles" / f"{rig}.model.json"

    def names_in(self, folder, pattern):
        return sorted(path.stem for path in (self.folder / folder).glob(pattern))


RELEASES = [Release(path.parent) for path in sorted(Path(__file__).parent.glob("*/stored.json"))]

each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda each: each.folder.name)


def for_each(argument, names_of):
    """Runs a test for every release, and every name that `names_of` finds in it."""
    cases = []
    for release in RELEASES:
        names = names_of(release)
        assert names, f"{release.folder} has no {argument}"
        cases += [pytest.param(release, name, id=f"{release.folder.name}-{name}") for name in names]
    return pytest.mark.parametrize(("release", argument), cases)
