"""Calibration on awkward recordings: it gives a sound model, or says why not."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

import controllerd
from arm_trials import COLUMNS, elbow_trial, waves
from controllerd.calibration.predict import run
from controllerd.calibration.response import response_ms
from controllerd.dsp.chain import Chain
from controllerd.dsp.envelope import Envelope
from controllerd.myoprocessors.base import Example, Problem, Shape
from controllerd.myoprocessors.conditions import conditions
from controllerd.myoprocessors.linear import Linear
from controllerd.myoprocessors.model import load_model
from support import cli, cli_json, refused, write_csv

GRIP = ("--emg", "forearm", "--torque", "grip")


def squeezes(rate=1000, seconds=24, seed=0, lag_s=0.05):
    """Time, raw EMG in volts, and a force of up to about 3 that follows the effort."""
    rng, time = np.random.default_rng(seed), np.arange(seconds * rate) / rate
    strengths = rng.uniform(0.4, 1, seconds)[time.astype(int) // 3]
    effort = strengths * np.clip(-2 * np.sin(2 * np.pi * time / 3), 0, 1)
    band = signal.butter(2, [30, min(200, 0.45 * rate)], "band", fs=rate, output="sos")
    fibres = signal.sosfilt(band, rng.normal(size=len(time)))
    emg = 300e-6 * effort * fibres / fibres.std() + rng.normal(0, 3e-6, len(time))
    decay = np.exp(-1 / (lag_s * rate))
    return time, emg, signal.lfilter([3 * (1 - decay)], [1, -decay], effort)


def grip_trial(path, emg=lambda time, volts: volts, force=lambda force: force, **how):
    time, volts, newtons = squeezes(**how)
    return write_csv(path, time=time, forearm=emg(time, volts), grip=force(newtons))


def calibrated(trial, kind="linear", *more):
    result = cli_json("calibrate", kind, trial, *GRIP, *more, "-o", trial.with_suffix(".json"))
    return load_model(trial.with_suffix(".json")), result


@pytest.mark.parametrize("offset", [-11, 0.5, 40])
def test_a_force_sensor_that_was_not_zeroed_is_named_and_gives_the_same_model(tmp_path, offset):
    true, _ = calibrated(grip_trial(tmp_path / "true.csv"))
    model, result = calibrated(grip_trial(tmp_path / "a.csv", force=lambda f: f + offset))
    assert true.offsets_nm == [] and model.offsets_nm == [pytest.approx(offset, abs=0.01)]
    assert f"grip reads {offset:g} while the muscles rest" in result["findings"][0]["detail"]
    gains = [each.parameters["gains_nm"][0][0] for each in (true, model)]
    assert gains[1] == pytest.approx(gains[0], rel=0.01) and result["verdict"]["grade"] == "good"
    for other in (offset, 0):  # whether or not it has been zeroed since
        later = grip_trial(tmp_path / "b.csv", force=lambda f, other=other: f + other, seed=1)
        assert cli_json("evaluate", tmp_path / "a.json", later)["torques"]["grip"]["nrmse"] < 0.15


def test_a_torque_that_is_held_all_the_time_is_no_offset(tmp_path):
    time, volts, force = squeezes()
    held = volts + np.random.default_rng(5).normal(0, 400e-6, len(time))
    model, _ = calibrated(write_csv(tmp_path / "a.csv", time=time, forearm=held, grip=4 + force))
    assert model.offsets_nm == []


def test_a_model_no_better_than_a_constant_is_unsafe(tmp_path):
    time, volts, _ = squeezes()
    unrelated = waves(time, np.random.default_rng(3))
    trial = write_csv(tmp_path / "a.csv", time=time, forearm=volts, grip=unrelated)
    model, result = calibrated(trial, "nlmap")
    assert "no better than a constant" in "".join(model.hazards), model.scores["r2"]
    assert result["verdict"]["grade"] == "redo"


def test_a_second_torque_that_the_muscles_tell_nothing_of_is_unsafe_too(tmp_path):
    time, volts, force = squeezes()
    other = np.sin(2 * np.pi * 0.77 * time)
    trial = write_csv(tmp_path / "a.csv", time=time, forearm=volts, grip=force, twist=other)
    (hazard,) = controllerd.fit("linear", trial, emg="forearm", torque="grip,twist").hazards
    assert "constant at twist" in hazard


def test_one_trial_of_each_direction_is_usable_though_neither_tells_of_the_other(tmp_path):
    trials = []
    for name, sign in (("flexor", 1), ("extensor", -1)):
        time, volts, force = squeezes(seed=1 + sign)
        crosstalk = 0.3 * volts + np.random.default_rng(7).normal(0, 3e-6, len(time))
        columns = {"flexor": crosstalk, "extensor": crosstalk} | {name: volts}
        trials.append(write_csv(tmp_path / f"{name}.csv", time=time, **columns, wrist=sign * force))
    columns = ("--emg", "flexor,extensor", "--torque", "wrist")
    result = cli_json("calibrate", "linear", *trials, *columns, "-o", tmp_path / "m")
    assert result["verdict"]["grade"] == "usable" and "twice" in result["verdict"]["text"]
    assert not load_model(tmp_path / "m").hazards


def during(time, start, seconds):
    return (time >= start) & (time < start + seconds)


FLAWS = {
    "an offset": lambda t, v: v + 0.1,
    "a wandering offset": lambda t, v: v + 1.5 + 0.01 * np.sin(0.5 * t),
    "hum at 60 Hz": lambda t, v: v + 200e-6 * np.sin(2 * np.pi * 60 * t),
    "a pop at rest": lambda t, v: v + 5e-3 * during(t, 6.7, 0.012),
    "a pop in an effort": lambda t, v: v + 8e-3 * during(t, 8.2, 0.03),
    "a knock": lambda t, v: v + 4e-3 * np.sin(2 * np.pi * 37 * t) * during(t, 6.5, 0.15),
    "a step in the offset": lambda t, v: v + 0.02 * (t > 9.5),
    "a brief dropout": lambda t, v: (v + 2e-3) * ~during(t, 8.2, 0.05),
    "a long dropout": lambda t, v: (v + 0.05) * ~during(t, 12.2, 1.0),
}


@pytest.mark.parametrize("flaw", FLAWS)
def test_rest_and_mvc_withstand(tmp_path, flaw):
    clean = calibrated(grip_trial(tmp_path / "clean.csv"))[0].muscles[0]
    found = calibrated(grip_trial(tmp_path / "a.csv", FLAWS[flaw]))[0].muscles[0]
    assert found.mvc == pytest.approx(clean.mvc, rel=0.1)
    assert found.rest == pytest.approx(clean.rest, abs=0.005 * clean.mvc)


def test_a_chain_that_removes_the_offset_equals_scipys_from_its_steady_state():
    chain, volts = Chain(remove_offset=True), 2.5 + squeezes(seconds=3)[1]
    before, after = chain.design(1000)
    filtered = signal.sosfilt(before, volts, zi=signal.sosfilt_zi(before) * volts[0])[0]
    ours = Envelope(chain, 1000, np.zeros(1), np.ones(1)).run(volts[:, None])[:, 0]
    np.testing.assert_allclose(ours, signal.sosfilt(after, np.abs(filtered)).clip(0), atol=1e-11)


def test_the_band_follows_the_rate_and_the_notch_the_hum_unless_they_are_set(tmp_path):
    trial = grip_trial(tmp_path / "a.csv", FLAWS["hum at 60 Hz"], rate=200)
    chain = calibrated(trial)[0].chain
    assert (chain.band_pass_hz, chain.mains_hz) == ([20, 95], 60)
    assert calibrated(trial, "linear", "--set", "mains_hz=50")[0].chain.mains_hz == 50
    assert calibrated(grip_trial(tmp_path / "b.csv"))[0].chain == Chain()


def test_a_fit_ends_with_a_plot_and_a_verdict(tmp_path):
    trial, picture = grip_trial(tmp_path / "a.csv"), tmp_path / "fit.svg"
    result = cli("calibrate", "nlmap", trial, *GRIP, "-o", tmp_path / "m", "--plot", picture)
    *chart, verdict = result.out.splitlines()[-8:]
    assert verdict.startswith("Good: on unseen data it explains") and result.err == ""
    columns = zip(*(line[10:].ljust(68) for line in chart), strict=True)
    assert all(column.count("*") == 1 for column in columns)
    assert "Estimate" in picture.read_text()


def test_repeats_of_a_condition_are_left_out_together():
    rng = np.random.default_rng(0)
    pushes = [[np.cos(angle), np.sin(angle)] for angle in np.arange(5)] * 3
    trials = [push + rng.normal(0, 0.02, (50, 2)) for push in pushes]
    assert conditions(trials).tolist() == [0, 1, 2, 3, 4] * 3
    assert conditions(trials[::5] * 2).tolist() == list(range(6))


def test_the_response_of_a_low_pass_is_its_half_rise():
    chain, rows = Chain(low_pass_hz=1, low_pass_order=1), np.linspace(0, 1, 50)[:, None]
    problem = Problem([Example(rows, rows[:, :0], rows, 100)])
    linear = Linear(Linear.Settings(gains_nm=[[1.0]]), Shape(1, 0, 1), 100)
    expected_ms = 1000 * np.log(2) / (2 * np.pi)
    assert response_ms(chain, lambda _: linear, problem) == pytest.approx(expected_ms, abs=6)


@pytest.fixture(scope="module")
def best(tmp_path_factory):
    return calibrated(grip_trial(tmp_path_factory.mktemp("auto") / "a.csv"), "auto")[0]


def test_auto_beats_nlmap_on_an_unseen_trial_and_means_the_same_at_2_khz(best, tmp_path):
    published, _ = calibrated(grip_trial(tmp_path / "a.csv"), "nlmap")
    time, volts, force = squeezes(seed=1)
    unseen = write_csv(tmp_path / "b.csv", time=time, forearm=volts, grip=force)
    ours, theirs = (controllerd.evaluate(m, unseen)["grip"]["nrmse"] for m in (best, published))
    assert best.kind == "multiscale" and ours < 0.6 * theirs
    denser = signal.resample(volts, 2 * len(time))
    fast = write_csv(tmp_path / "c.csv", time=np.arange(len(denser)) / 2000, forearm=denser)
    slow, fast = (controllerd.predict(best, trial)["grip"] for trial in (unseen, fast))
    assert np.std(fast[::2] - slow) < 0.03 * np.ptp(slow)


@settings(max_examples=25)
@given(st.lists(st.floats(0, 1e4), min_size=1, max_size=40))
def test_multiscale_is_bounded_and_gives_nothing_for_silent_muscles(best, levels):
    envelopes, no_angles = np.repeat(levels, 20)[:, None], np.empty((20 * len(levels), 0))
    assert np.abs(run(best.myoprocessor(100), envelopes, no_angles, 1)).max() <= 4 * 3
    assert not run(best.myoprocessor(100), 0 * envelopes, no_angles, 1).any()


def test_auto_keeps_within_a_delay_that_a_lagging_sensor_would_take_it_past(tmp_path):
    trial = grip_trial(tmp_path / "a.csv", lag_s=0.5)
    free, _ = calibrated(trial, "auto")
    held, _ = calibrated(trial, "auto", "--max-delay-ms", 150)
    assert held.scores["response_ms"] <= 150 and free.scores["response_ms"] > 250
    assert "--max-delay-ms" in free.findings[-1].detail


@pytest.mark.parametrize(
    ("key", "value"), [("network", "AAAA"), ("weights_nm", "é"), ("units", 3), ("max_nm", [])]
)
def test_a_damaged_multiscale_model_is_refused(best, tmp_path, key, value):
    best.save(path := tmp_path / "m")
    data = json.loads(path.read_text())
    data["parameters"][key] = value
    path.write_text(json.dumps(data))
    assert str(path) in refused("evaluate", path, path)


def test_on_real_people_auto_errs_less_than_nlmap(data):
    for name, columns in (("grip/p10_p3_m", "emg"), ("ball/v06_", "emg*")):
        seen, unseen = sorted((data / "people").glob(f"{name}*.csv"))
        ours, theirs = (
            controllerd.evaluate(controllerd.fit(kind, seen, emg=columns, torque="force"), unseen)
            for kind in ("auto", "nlmap")
        )
        assert ours["force"]["nrmse"] < theirs["force"]["nrmse"]


@pytest.mark.parametrize("kind", ["multiscale", "nlmap"])
def test_a_return_visit_finds_the_new_gains_from_a_short_trial(tmp_path, kind):
    gains = {"biceps": lambda c: 2 * c["biceps"], "triceps": lambda c: c["triceps"] / 2}
    first, today, adapted = tmp_path / "first", tmp_path / "today.csv", tmp_path / "adapted"
    cli_json(
        "calibrate", kind, elbow_trial(tmp_path / "a.csv"), *COLUMNS, "--person=P1", "-o", first
    )
    elbow_trial(today, seed=1, seconds=15, **gains)
    assert cli_json("calibrate", "auto", today, "--from", first, "-o", adapted)["person"] == "P1"
    model = load_model(adapted)
    assert model.parameters == load_model(first).parameters
    assert [muscle.mvc for muscle in model.muscles] == pytest.approx([2, 0.5], rel=0.15)
    for more, message in (
        (("linear",), "ask for that kind"),
        (("auto", "--person=P2"), "not of P2"),
        (("auto", "--emg=biceps"), "give them those names"),
        (("auto", "--no-drift"), "--from keeps"),
    ):
        assert message in refused("calibrate", *more, today, "--from", first, "-o", adapted)
    assert refused("calibrate", kind, today, "--from", first, "-o", first)


def test_the_error_falls_as_the_calibration_grows(tmp_path):
    trials = [elbow_trial(tmp_path / f"{seed}.csv", seed) for seed in range(2)]
    more = ("--what", "length", "--kind", "dynamic", "-o", tmp_path / "curve.png")
    rows = cli_json("compare", *trials, *COLUMNS, *more)["rows"]
    assert [row["seconds"] for row in rows] == [5, 10, 20, 30]
    assert rows[-1]["nrmse"] < 0.7 * rows[0]["nrmse"]
