import fcntl
import os
import sys
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

from controllerd.config.profile_file import load_profile
from controllerd.daemon.realtime import freeze_heap
from controllerd.hal.lsl_scope import configure_lsl
from controllerd.myoprocessors.model import load_model
from controllerd.protocols.wearer_cache import simulated_model

configure_lsl("machine")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

LAB = str(Path(__file__).parent / "lab")
sys.path.append(LAB)
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [LAB, os.environ.get("PYTHONPATH")]))


@pytest.fixture(scope="session")
def data():
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("CONTROLLERD_TEST_DATA", default))
    if not folder.is_dir():
        pytest.skip("the real recordings are absent; point CONTROLLERD_TEST_DATA at them")
    return folder


@pytest.fixture(scope="session", autouse=True)
def shared_folder(tmp_path_factory):
    """One for all workers of this run. It holds their cache, so the user's own is left alone."""
    folder = tmp_path_factory.getbasetemp()
    folder = folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(folder / "cache"))
        patch.delenv("CACHE_DIRECTORY", raising=False)
        yield folder


@pytest.fixture(scope="session")
def model_files(shared_folder):
    """The simulated wearer's model in each rig, calibrated once for all workers."""

    def of_rig(name):
        with (shared_folder / f"{name}.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not (path := shared_folder / f"{name}.json").exists():
                simulated_model(load_profile(name)).save(path)
        return path

    return of_rig


@pytest.fixture(scope="session")
def models(model_files):
    return lambda name: load_model(model_files(name))


@pytest.fixture(scope="session")
def model(models):
    return models("exoskeleton")


@pytest.fixture(scope="session")
def model_file(model_files):
    return model_files("exoskeleton")


@pytest.fixture(autouse=True, scope="module")
def short_collections():
    """To search all that earlier tests have left would stop a device's threads for too long."""
    freeze_heap()


@pytest.fixture(autouse=True)
def socket_path(monkeypatch, tmp_path_factory):
    """Every test has its own, so that none can reach a daemon that it did not start."""
    with tempfile.TemporaryDirectory() as folder:  # pytest's own folders are too long a path
        monkeypatch.setenv("CONTROLLERD_SOCKET", f"{folder}/socket")
        monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))
        yield Path(folder, "socket")
