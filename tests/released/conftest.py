import os
import shutil
import sys
import tomllib

import pytest

from controllerd import plugins
from released.releases import RELEASES

collect_ignore = [release.folder.name for release in RELEASES]


@pytest.fixture
def lab(release, tmp_path, monkeypatch):
    """A copy of the release's lab package, found as if installed, for this test alone."""
    folder = shutil.copytree(release.folder / "lab", tmp_path / "lab")
    package = tomllib.loads((folder / "pyproject.toml").read_text())
    _register(package["project"], folder)
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)
    _forget_plugins()
    yield folder
    _forget_plugins()
    for module in list(sys.modules):  # another release has a package of the same name
        if module.partition(".")[0] in package["tool"]["setuptools"]["packages"]:
            del sys.modules[module]


def _register(project, folder):
    """Writes the two files by which pip would make the package's entry points known."""
    name, version = project["name"], project["version"]
    info = folder / f"{name.replace('-', '_')}-{version}.dist-info"
    info.mkdir()
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n")
    lines = []
    for group, points in project["entry-points"].items():
        lines.append(f"[{group}]")
        lines += [f"{point} = {target}" for point, target in points.items()]
    (info / "entry_points.txt").write_text("\n".join(lines))


def _forget_plugins():
    plugins._installed.cache_clear()
    plugins.load.cache_clear()
