"""Reading in pieces gives what reading whole does, and every command takes a span."""

import shutil
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

from controllerd import fit, load_recording
from controllerd.analysis import digest
from controllerd.calibration import excerpts, moments
from controllerd.calibration.recording import open_trial
from controllerd.files import block, xdf_chunks, xdf_stream
from controllerd.files.trial import Trial
from controllerd.hal import Channel
from support import cli, cli_json, refused, write_csv

RECORDING = Path(__file__).parent / "released" / "21d420f" / "recordings" / "exoskeleton.xdf"


@pytest.fixture(scope="module")
def whole():
    return load_recording(RECORDING)


@pytest.fixture
def spanned(tmp_path, whole):
    """The name of ticks 500 to 999, in a copy."""
    path = shutil.copy(RECORDING, tmp_path / "day.xdf")
    return f"{path}@{whole.control.time[500] - 1e-4:.4f}:{whole.control.time[999] + 1e-4:.4f}"


@pytest.fixture
def small_pieces(monkeypatch):
    monkeypatch.setattr(xdf_stream, "PIECE_BYTES", 30_000)


def test_every_command_takes_a_span(spanned, whole, tmp_path, small_pieces):
    assert cli_json("inspect", spanned)["channels"][0]["samples"] == 500
    assert cli_json("replay", spanned)["ticks"] == 500
    report = cli_json("report", spanned)
    missed = np.ptp(whole.control["tick"][500:1000]) - 499
    assert (report["ticks"], report["missed"]) == (500, missed) and "day_" in report["output"]
    cli_json("export", spanned, "-o", tmp_path / "a.mat")
    control = loadmat(tmp_path / "a.mat", simplify_cells=True)["control"]
    np.testing.assert_array_equal(control["values"], whole.control.values[500:1000])
    np.testing.assert_array_equal(control["time"], load_recording(spanned).control.time)


def test_events_outside_a_span_are_left_out(whole, tmp_path):
    times = [event["time"] for event in whole.events]
    later = f"{RECORDING}@{times[-1] - 0.5:.3f}:"
    found = cli_json("export", later, "--stream", "events", "-o", tmp_path / "a.csv")
    assert 0 < found["events"] == sum(time > times[-1] - 0.5 for time in times) < len(times)


@pytest.mark.parametrize("command", ["inspect", "report", "replay"])
def test_a_span_with_no_samples_is_refused_with_the_times_that_there_are(command, whole):
    assert f"{whole.control.time[-1]:.2f}"[:-1] in refused(command, f"{RECORDING}@99999999:")


def test_the_wearers_torque_and_the_digest_do_not_depend_on_the_pieces(monkeypatch, small_pieces):
    def results():
        return open_trial(RECORDING).find("moment.elbow").stored, digest.digest(RECORDING)

    torque, at_once = results()
    monkeypatch.setattr(moments, "PIECE_TICKS", 700)
    monkeypatch.setattr(digest, "WINDOW_ROWS", 60)
    pieced_torque, pieced = results()
    np.testing.assert_array_equal(pieced_torque, torque)
    np.testing.assert_array_equal(pieced.control.values, at_once.control.values)
    assert (pieced.ticks, pieced.missed) == (at_once.ticks, at_once.missed)
    assert pieced.ticks == len(torque)

    monkeypatch.setattr(digest, "MAX_VALUES", at_once.control.values.size * 0.6)
    thinned = digest.digest(RECORDING).control
    assert thinned.rate_hz == 50
    assert thinned["hand_jerk"].mean() == pytest.approx(at_once.control["hand_jerk"].mean(), 0.02)


@pytest.mark.parametrize("suffix", [".xdf", ".csv"])
def test_inspect_and_export_hold_only_a_piece_of_a_file(tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(xdf_stream, "PIECE_BYTES", 50_000)
    monkeypatch.setattr(block, "IN_MEMORY_BYTES", 0)
    monkeypatch.setattr("controllerd.files.text.PIECE_CHARACTERS", 50_000)
    rows = np.c_[np.ones((20_000, 40)), np.arange(20_000) / 1000]
    path = tmp_path / f"long{suffix}"
    if suffix == ".csv":
        names = ",".join([*map("c{}".format, range(40)), "time"])
        path.write_text(names + "".join(f"\n{'1,' * 40}{time}" for time in rows[:, -1]))
    else:
        channels = [Channel(f"c{n}", "V") for n in range(40)]
        parts = [xdf_chunks.file_header(), xdf_chunks.stream_header(1, "a", "", channels, 1e3, {})]
        path.write_bytes(b"".join(parts + [xdf_chunks.samples(1, p) for p in np.split(rows, 200)]))
    cli_json("export", f"{path}@:1", "-o", tmp_path / "imports.mat")
    tracemalloc.start()
    found = cli_json("inspect", path)["channels"][7]
    cli_json("export", path, "--columns", "c7", "-o", tmp_path / "a.mat")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (found["samples"], found["rms"]) == (20_000, pytest.approx(1)) and peak < rows.nbytes / 3
    assert Trial(tmp_path / "a.mat").find("c7").table.ends_s == (0, 19.999)


def test_a_session_too_long_for_the_fit_gives_excerpts_from_all_over_it(tmp_path, monkeypatch):
    time = np.arange(12_000) / 100
    effort = 0.5 + 0.4 * np.sin(5 * time)
    torque = np.where(time < 60, 10, 30) * effort
    path = write_csv(tmp_path / "a.csv", time=time, biceps=effort, elbow=torque)
    monkeypatch.setattr(excerpts, "EXCERPT_S", 5.0)
    monkeypatch.setattr(excerpts, "MAX_VALUES", 15_000)
    with pytest.warns(UserWarning) as warned:
        fit("linear", path, emg="biceps", torque="elbow", envelope=True).save(tmp_path / "m.json")
    assert any("takes 6 excerpts of 5 s" in str(warning.message) for warning in warned)
    assert cli("predict", tmp_path / "m.json", path, "-o", tmp_path / "out.csv").code == 0
    estimate = np.loadtxt(tmp_path / "out.csv", delimiter=",", skiprows=1)[:, 1]
    assert np.median(estimate / effort) == pytest.approx(20, rel=0.05)
