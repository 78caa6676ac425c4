"""Recordings through the live daemon, checked by a separate LSL client."""

import numpy as np
import pytest
from scipy import signal

from controllerd import load_recording
from support import LiveDaemon, cli_json, pull, refused, write_csv

MOMENTS = ["ankle_angle_r_moment", "knee_angle_r_moment"]
SHOULDER = [1, 2, 3, 5, 5, 5, 4, 4]
"""The recording's channel for each of the exoskeleton's muscles."""


def play_start(ticks, recorded):
    """The time of the first tick that ran, which on a busy computer is not tick 0."""
    return ticks["stamp"][0] - (ticks["tick"][0] - recorded["tick"][0]) / 1000


def samples_heard(ticks, first_tick_time, rate_hz):
    """Which sample of the recording was the newest at each tick."""
    return np.round((ticks["stamp"] - ticks["emg_age"] - first_tick_time) * rate_hz).astype(int)


@pytest.mark.parametrize("kind", ["nlmap", "dynamic", "hill"])
def test_live_estimates_of_a_real_walk_equal_predict(data, tmp_path, kind):
    model, walk = tmp_path / "model.json", data / "gait" / "walk45"
    columns = ("--emg", "emgFilt:*", "--torque", ",".join(MOMENTS), "--envelope")
    columns += ("--angle", "ankle_angle_r,knee_angle_r")
    columns += ("--osim", data / "gait" / "gait2392.osim") * (kind == "hill")
    cli_json("calibrate", kind, data / "gait" / "walk36", *columns, "-o", model)
    cli_json("predict", model, walk, "-o", tmp_path / "out.csv")
    predicted = np.genfromtxt(tmp_path / "out.csv", delimiter=",", names=True)
    run = tmp_path / "run.xdf"
    with LiveDaemon("estimator", "--play", walk, "--model", model, "--record", run) as daemon:
        ticks = pull(daemon.inlet("control"), 3000)
        daemon.send("record", action="stop")
    recorded = load_recording(run).control
    rows = samples_heard(ticks, play_start(ticks, recorded), 100)
    played = ticks["tick"] - recorded["tick"][0]
    assert (np.abs(rows - played // 10) <= 1).all() and ticks["emg_ok"].all()
    assert kind != "hill" or 500 < ticks["muscle_force.soleus_r"].max() < 10_000
    for moment in MOMENTS:
        np.testing.assert_allclose(ticks[f"estimate.{moment}"], predicted[moment][rows], atol=1e-9)


def test_real_raw_emg_drives_the_simulated_robot_with_scipys_envelopes(
    data, model, model_file, tmp_path
):
    path = data / "shoulder" / "analogs.csv"
    raw = np.genfromtxt(path, delimiter=",", skip_header=5)[:, [7 + n for n in SHOULDER]]
    x = signal.lfilter(*signal.iirnotch(50, 25, 2000), raw, axis=0)
    x = signal.sosfilt(signal.butter(4, [20, 450], "band", fs=2000, output="sos"), x, axis=0)
    x = signal.sosfilt(signal.butter(4, 3, fs=2000, output="sos"), np.abs(x), axis=0)

    columns = ",".join(f"EMG{n}" for n in SHOULDER)
    arguments = ("--sim", "--play", path, "--emg", columns, "--model", model_file)
    arguments += ("--mode", "assist", "--record", tmp_path / "run.xdf")
    with LiveDaemon("exoskeleton", *arguments) as daemon:
        control, emg = daemon.inlet("control"), daemon.inlet("emg")
        ticks, published = pull(control, 3000), pull(emg, 4000)
        summary = daemon.summary()
    assert (summary["state"], summary["mode"]) == ("active", "assist")
    whole = load_recording(tmp_path / "run.xdf").control  # the inlet joins at any moment
    start = play_start(ticks, whole)
    first = round((published["stamp"][0] - start) * 2000)
    np.testing.assert_array_equal(published["emg.deltoid_anterior"], raw[first : first + 4000, 0])
    # From 3.87 s on, this file has a few moments that are blanked, which SciPy knows nothing of.
    clean = whole.between(start + 0.1, start + 3.8)
    rows = samples_heard({"stamp": clean.time, "emg_age": clean["emg_age"]}, start, 2000)
    for muscle, volts in zip(model.muscles, x.T, strict=True):
        expected = np.maximum(0, (volts[rows] - muscle.rest) / (muscle.mvc - muscle.rest))
        np.testing.assert_allclose(clean[f"envelope.{muscle.name}"], expected, atol=1e-9, rtol=0)
    assert np.corrcoef(whole["intent.shoulder"], whole["interaction.shoulder"])[0, 1] > 0.5


def test_the_end_of_a_recording_is_stale_emg_if_the_run_goes_on(model, model_file, tmp_path):
    noise = np.random.default_rng(0).normal(0, 2e-5, (8, 4000))
    columns = dict(zip(model.muscle_names, noise, strict=True))
    trial = write_csv(tmp_path / "trial.csv", time=np.arange(4000) / 2000, **columns)
    arguments = ("--sim", "--play", trial, "--model", model_file, "--mode", "assist")
    with LiveDaemon("exoskeleton", *arguments, "--duration", 4) as daemon:
        summary = daemon.summary()
    assert (summary["state"], summary["mode"]) == ("degraded", "transparent")
    assert summary["fault"].startswith("emg_stale")
    assert 4000 <= summary["ticks"] + summary["missed"] <= 5000


def test_columns_that_are_not_the_rigs_are_never_guessed(model_file, tmp_path):
    trial = write_csv(tmp_path / "trial.csv", time=[0, 0.0005], EMG1=[0, 1])
    arguments = ("run", "exoskeleton", "--sim", "--play", trial, "--model", model_file)
    assert "give --emg one column for each of: deltoid_anterior" in refused(*arguments)
    assert "1 columns are chosen" in refused(*arguments, "--emg", "EMG1")
