"""A simulated wearer is calibrated again if, and only if, the result could differ."""

import importlib
import os
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

from controllerd import cache
from controllerd.config.profile_file import load_profile
from controllerd.protocols import self_calibration
from controllerd.protocols.wearer_cache import simulated_model
from controllerd.shipped import find
from support import cli_json


@pytest.fixture
def folder(model, tmp_path, monkeypatch):
    """An empty cache of this test's own."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    return tmp_path / "controllerd" / "wearers"


@pytest.fixture
def calibrates(folder, model, monkeypatch):
    """Whether a start with this profile calibrates. `meanwhile` happens while it does."""

    def start(changes=None, name="exoskeleton", meanwhile=lambda: None):
        calls = []

        def calibrate(profile):
            calls.append(meanwhile())
            return model

        monkeypatch.setattr(self_calibration, "calibrate_simulated", calibrate)
        assert simulated_model(load_profile(name, changes)) == model
        return bool(calls)

    return start


def test_a_second_start_gives_the_same_without_calibrating(folder, monkeypatch):
    line = ["simulate", "paddle", "--mode", "position", "--practice", 0, "--duration", 1]
    first = cli_json(*line)
    monkeypatch.delattr(self_calibration, "calibrate_simulated")
    assert cli_json(*line) == first


@pytest.mark.parametrize(
    ("key", "value", "counts"),
    [
        ("simulation.devices.sim.seed", 1, True),
        ("wearer.mass_kg", 71, True),
        ("emg.chain.low_pass_hz", 4, True),
        ("loop.rate_hz", 500, True),
        ("calibration.myoprocessor", "linear", True),
        ("joints.elbow.max_speed_deg_s", 100, True),
        ("viscous.viscosity_n_s_m", 7, True),
        ("transparent.kp", 0.1, True),
        ("assist.gain", 0.1, False),
        ("lsl.source", "other", False),
        ("loop.priority", 0, False),
    ],
)
def test_only_a_setting_that_reaches_the_calibration_repeats_it(calibrates, key, value, counts):
    assert calibrates()
    assert calibrates({key: value}) == counts
    assert not calibrates({key: value}) and not calibrates()


def test_a_mode_counts_if_the_calibrations_mode_is_like_it(calibrates):
    like = {"modes.first": {"like": "assist"}, "modes.last": {"like": "first"}}
    like["calibration.mode"] = "last"
    assert calibrates(like) and calibrates(like | {"assist.gain": 0.1})


def test_the_files_that_a_profile_names_count(calibrates, tmp_path):
    (osim := tmp_path / "arm.osim").write_text("one")
    (rig := tmp_path / "rig.toml").write_text(find("profile", "exoskeleton").read_text())
    changes = {"calibration.options.osim": str(osim), "simulation.calibration_profile": str(rig)}
    assert calibrates(changes) and not calibrates(changes)
    osim.write_text("other")
    assert calibrates(changes)
    rig.write_text(find("profile", "exoskeleton-elbow").read_text())
    assert calibrates(changes)


def test_an_edit_to_any_code_that_ran_counts_even_in_mid_run(calibrates, tmp_path, monkeypatch):
    def write(text):
        helper.write_text(text)
        os.utime(helper, (0, 0))  # as from an archive

    helper = tmp_path / "helper_of_a_plugin.py"
    monkeypatch.syspath_prepend(tmp_path)
    write("GAIN = 1")
    try:
        assert calibrates(meanwhile=lambda: importlib.import_module(helper.stem))
        assert not calibrates()
        write("GAIN = 22")
        assert calibrates(meanwhile=helper.touch) and calibrates()
    finally:
        del sys.modules[helper.stem]


def test_a_calibration_that_warns_or_reads_a_device_is_never_kept(calibrates):
    for _ in range(2):
        with pytest.warns(UserWarning, match="doubtful"):
            assert calibrates(meanwhile=lambda: warnings.warn("doubtful", stacklevel=1))
        assert calibrates({"simulation.devices.emg": {"driver": "lsl"}})


@pytest.mark.parametrize(
    "damage",
    [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b.replace(b"1", b"2"), lambda b: b[::-1]],
)
def test_a_damaged_file_is_replaced(calibrates, folder, damage):
    calibrates()
    (file,) = folder.iterdir()
    checksum, content = file.read_bytes().split(b"\n")
    file.write_bytes(checksum + b"\n" + damage(content))
    assert calibrates() and not calibrates()


def test_a_cache_that_cannot_be_written_only_costs_time(calibrates, folder):
    folder.parent.touch()  # a file in the folder's place stops root too
    assert calibrates() and calibrates()


def test_the_least_recently_used_make_room(folder, monkeypatch):
    monkeypatch.setattr(cache, "MAX_BYTES", 3500)
    for key in range(3):
        cache.keep("wearers", key, "x" * 1000)
        os.utime(folder / cache.digest(key), (key, key))
    cache.recall("wearers", 0)
    cache.keep("wearers", 3, "x" * 1000)
    assert [key for key in range(4) if cache.recall("wearers", key)] == [0, 2, 3]


def test_writers_at_the_same_time_never_show_half_a_result(folder):
    def write_and_read(number):
        cache.keep("wearers", "key", [number] * 10_000)
        return cache.recall("wearers", "key")

    with ThreadPoolExecutor(4) as pool:
        assert all(seen == seen[:1] * 10_000 for seen in pool.map(write_and_read, range(40)))
    assert len(list(folder.iterdir())) == 1
