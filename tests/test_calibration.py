import json
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import differential_evolution

import controllerd
from controllerd.analysis.scores import score, vector_scores
from controllerd.myoprocessors.base import Example, Problem
from controllerd.myoprocessors.model import load_model
from controllerd.myoprocessors.nlmap import NLMap
from support import cli, cli_json, refused, write_csv

STORED = Path(__file__).parent / "stored" / "model-v1.json"
SIMULATED = Path(__file__).parent / "released" / "21d420f" / "recordings" / "exoskeleton.xdf"
COLUMNS = ("--emg", "biceps,triceps", "--torque", "elbow")
MOMENTS = ["ankle_angle_r_moment", "knee_angle_r_moment"]


def curve(factors, envelopes):
    return (np.exp(factors * envelopes) - 1) / (np.exp(factors) - 1)


def envelope_trial(path, seed=0, **changes):
    biceps, triceps = np.random.default_rng(seed).uniform(0, 1, (2, 400))
    elbow = 40 * curve(-2, biceps) - 30 * curve(-0.5, triceps)
    columns = {"time": np.arange(400) / 100, "biceps": biceps, "triceps": triceps, "elbow": elbow}
    return write_csv(path, **columns | changes)


def raw_trial(path, rate=2000, seed=0):
    time = np.arange(12 * rate) / rate
    effort = np.maximum(0, [np.sin(time), -np.sin(time)])
    carrier = np.sin(2 * np.pi * 113 * time + seed)
    biceps, triceps = 1e-3 * effort * carrier
    return write_csv(path, time=time, biceps=biceps, triceps=triceps, elbow=[20, -10] @ effort)


def test_nlmap_recovers_its_parameters_and_predicts_a_trial_without_torque(tmp_path):
    model, out = tmp_path / "model.json", tmp_path / "out.csv"
    cli_json(
        "calibrate",
        "nlmap",
        envelope_trial(tmp_path / "a.csv"),
        *COLUMNS,
        "--envelope",
        "-o",
        model,
    )
    parameters = load_model(model).parameters
    np.testing.assert_allclose(parameters["shape_factors"], [-2, -0.5], atol=1e-3)
    np.testing.assert_allclose(parameters["gains_nm"], [[40, -30]], atol=1e-2)

    unseen = write_csv(tmp_path / "b.csv", time=[5, 6], triceps=[0, 1], biceps=[0.5, 1])
    cli_json("predict", model, unseen, "-o", out)
    assert out.read_text().startswith("time,elbow\n")
    expected = [[5, 40 * curve(-2, 0.5)], [6, 10]]
    np.testing.assert_allclose(np.loadtxt(out, delimiter=",", skiprows=1), expected, atol=1e-2)


@pytest.mark.parametrize("seed", range(4))
def test_nlmap_reaches_the_cost_of_a_genetic_search(seed):
    rng = np.random.default_rng(seed)
    envelopes = rng.beta(1, 3, (2000, 3)) @ rng.dirichlet([0.5] * 3, 5).T + rng.beta(
        1, 30, (2000, 5)
    )
    torques = np.sin(4 * envelopes) @ rng.normal(size=(5, 2)) + rng.normal(0, 0.1, (2000, 2))

    def cost(factors):
        return np.linalg.lstsq(curve(factors, envelopes), torques)[1].sum()

    ours = NLMap.fit(Problem([Example(envelopes, np.empty((2000, 0)), torques, 100)])).shape_factors
    theirs = differential_evolution(cost, [(-3, -1e-3)] * 5, seed=seed, tol=1e-4)
    assert cost(np.array(ours)) <= 1.001 * theirs.fun


def test_a_model_from_raw_emg_is_causal_and_means_the_same_at_another_rate(tmp_path):
    model = tmp_path / "model.json"
    cli_json("calibrate", "linear", raw_trial(tmp_path / "a.csv"), *COLUMNS, "-o", model)
    at = {}
    for rate in (2000, 1000):
        trial = raw_trial(tmp_path / f"{rate}.csv", rate, seed=1)
        cli_json("predict", model, trial, "-o", tmp_path / "out.csv")
        at[rate] = np.loadtxt(tmp_path / "out.csv", delimiter=",", skiprows=1)[:, 1]
    np.testing.assert_allclose(at[2000][::2], at[1000], atol=0.3)
    scores = cli_json("evaluate", model, trial)["torques"]["elbow"]
    group_delay_ms = 1000 * 2.613 / (2 * np.pi * 3)  # of an order-4 Butterworth low-pass
    assert scores["delay_ms"] == pytest.approx(group_delay_ms, abs=15)
    assert scores["nrmse_shifted"] < 0.02 < scores["nrmse"] < 0.07


def test_rest_and_mvc_come_from_their_own_recordings(tmp_path):
    time = np.arange(6000) / 2000
    for name, volts in (("rest", 1e-5), ("mvc", 4e-3)):
        wave = volts * np.sin(2 * np.pi * 113 * time)
        write_csv(tmp_path / f"{name}.csv", time=time, biceps=wave, triceps=wave)
    levels = ("--rest", tmp_path / "rest.csv", "--mvc", tmp_path / "mvc.csv")
    trial = raw_trial(tmp_path / "a.csv")
    cli_json("calibrate", "linear", trial, *COLUMNS, *levels, "-o", tmp_path / "m.json")
    biceps = load_model(tmp_path / "m.json").muscles[0]
    assert [biceps.rest, biceps.mvc] == pytest.approx([2e-5 / np.pi, 8e-3 / np.pi], rel=0.03)


def test_cross_validation_never_scores_what_it_fitted(tmp_path):
    first = envelope_trial(tmp_path / "a.csv")
    elbow = np.loadtxt(first, delimiter=",", skiprows=1)[:, 3]
    opposite = envelope_trial(tmp_path / "b.csv", elbow=-elbow)
    result = cli_json(
        "calibrate", "nlmap", first, opposite, *COLUMNS, "--envelope", "-o", tmp_path / "m"
    )
    assert result["scores"]["torques"]["elbow"]["r"] == pytest.approx(-1)


def test_scores_equal_their_closed_forms():
    time = np.arange(20_000) / 100
    scores = score(np.sin(2 * np.pi * (time - 0.1)), np.sin(2 * np.pi * time), 100)
    assert scores["nrmse"] == pytest.approx(np.sin(0.1 * np.pi) / np.sqrt(2))
    assert scores["r"] == pytest.approx(np.cos(0.2 * np.pi))
    assert scores["delay_ms"] == 100


def test_vector_scores_find_a_turn_and_a_scale():
    force, noise = np.random.default_rng(0).normal(size=(2, 100_000, 2))
    turned = 2 * np.exp(1j * np.radians(30)) * (force @ [1, 1j])
    scores = vector_scores(np.column_stack([turned.real, turned.imag]) + noise, force)
    assert scores == pytest.approx({"r2": 0.8, "rotation_deg": 30, "scale": 2}, rel=0.01)


@pytest.mark.parametrize(
    ("kind", "published"),
    [("linear", [[0.538, 0.247], [0.258, 0.139]]), ("nlmap", [[0.495, 0.224], [0.281, 0.154]])],
)
def test_real_walks_score_as_the_reference_fits_do(data, tmp_path, kind, published):
    walks = [data / "gait" / "walk36", data / "gait" / "walk45"]
    columns = ("--emg", "emgFilt:*", "--torque", ",".join(MOMENTS), "--envelope")
    for fitted, scored, expected in zip(walks, walks[::-1], published, strict=True):
        cli_json("calibrate", kind, fitted, *columns, "-o", tmp_path / "m.json")
        scores = cli_json("evaluate", tmp_path / "m.json", scored)["torques"]
        assert [scores[moment]["nrmse"] for moment in MOMENTS] == pytest.approx(expected, abs=1e-3)


def test_a_plugin_myoprocessor_gets_its_angles_in_radians(tmp_path):
    biceps, degrees = np.linspace(0, 1, 400), np.linspace(0, 90, 400)
    changes = {
        "biceps": biceps,
        "q (deg)": degrees,
        "elbow": 7 * biceps * np.sin(np.radians(degrees)),
    }
    arguments = ("calibrate", "lever", envelope_trial(tmp_path / "a.csv", **changes), *COLUMNS)
    arguments += ("--envelope", "-o", tmp_path / "m.json")
    assert "--angle" in refused(*arguments)
    cli_json(*arguments, "--angle", "q")
    assert load_model(tmp_path / "m.json").parameters["gain_nm"] == pytest.approx(7)


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"biceps": np.zeros(400)}, ["--envelope"], "'biceps' never changes"),
        ({"elbow": np.ones(400)}, ["--envelope"], "'elbow' never changes"),
        ({"biceps": np.linspace(0, 80, 400)}, ["--envelope"], "a normalised envelope runs from 0"),
        ({"biceps": np.linspace(-1e-3, 1e-3, 400)}, ["--envelope"], "without --envelope"),
        ({"biceps": np.full(400, np.nan)}, ["--envelope"], "lacks 400 samples"),
        ({"elbow": np.r_[1:6, [np.nan] * 395]}, ["--envelope"], "lacks torque for 99%"),
        ({}, [], "Nyquist"),
        ({}, ["--set", "lowpass_hz=4"], "did you mean 'low_pass_hz'"),
    ],
)
def test_unfit_data_is_refused_and_writes_nothing(tmp_path, changes, options, message):
    trial = envelope_trial(tmp_path / "a.csv", **changes)
    assert message in refused("calibrate", "nlmap", trial, *COLUMNS, *options, "-o", tmp_path / "m")
    assert list(tmp_path.iterdir()) == [trial]


def test_a_few_missing_samples_are_bridged_with_a_warning(tmp_path):
    trial = envelope_trial(tmp_path / "a.csv", biceps=np.r_[0.1, np.nan, np.linspace(0, 1, 398)])
    result = cli("calibrate", "linear", trial, *COLUMNS, "--envelope", "-o", tmp_path / "m")
    assert result.code == 0 and "lacks 1 samples, the first at 0.01 s" in result.err


def test_a_recording_is_never_overwritten(tmp_path):
    trial, other = raw_trial(tmp_path / "a.csv"), raw_trial(tmp_path / "b.csv")
    before = trial.read_bytes()
    for target in (trial, other):
        assert "exists" in refused("calibrate", "linear", trial, *COLUMNS, "-o", target)
        assert "exists" in refused("predict", STORED, trial, "-o", target)
        assert target.read_bytes() == before


def test_a_model_names_its_person_and_without_one_lacks_the_key(tmp_path):
    trial, path = envelope_trial(tmp_path / "a.csv"), tmp_path / "m.json"
    calibrate = ("calibrate", "linear", trial, *COLUMNS, "--envelope", "-o", path)
    assert cli_json(*calibrate, "--person", "P01")["person"] == "P01"
    assert load_model(path).owner == "P01"

    assert cli_json(*calibrate)["person"] is None
    assert "person" not in json.loads(path.read_text())
    assert load_model(path).owner == "an unnamed person"
    path.write_text(path.read_text().replace('"linear",', '"linear",\n"person": "P02",'))
    assert load_model(path).owner == "P02"

    columns = {"emg": "biceps,triceps", "torque": "elbow", "envelope": True}
    assert controllerd.fit("linear", trial, **columns, person="P03").owner == "P03"
    with pytest.raises(controllerd.BadInput, match="person"):
        controllerd.fit("linear", trial, **columns, person=3)


def test_an_imported_model_names_its_person(data, tmp_path):
    osim = next(data.rglob("arm26.osim"))
    chosen = ("--coordinates", "r_elbow_flex", "--muscles", "BRA")
    cli_json("import-osim", osim, *chosen, "--person", "P01", "-o", tmp_path / "m.json")
    assert load_model(tmp_path / "m.json").person == "P01"


@pytest.mark.parametrize("person", ["", " ", "P01\nP02", "P" * 61])
def test_an_unreadable_person_is_refused_before_any_file_is_read(tmp_path, person):
    rest = ("--person", person, "-o", tmp_path / "m.json")
    assert "person: " in refused("calibrate", "linear", "absent.csv", *COLUMNS, *rest)
    assert "person: " in refused("import-osim", "absent.osim", "--coordinates", "q", *rest)


@pytest.fixture
def as_if_real(tmp_path):
    """The simulated recording with another header. Spaces keep each chunk's length."""
    path = tmp_path / "real.xdf"
    recorded = SIMULATED.read_bytes()
    path.write_bytes(
        recorded.replace(b"<simulated>true</simulated>", b"<simulated>no</simulated>  ")
    )
    return path


def test_a_model_is_simulated_if_any_of_its_recordings_is(as_if_real, tmp_path):
    def simulated(*trials, **levels):
        columns = {"emg": "emg.brachialis", "torque": "moment.elbow"}
        return controllerd.fit("linear", trials, **columns, **levels).simulated

    (folder := tmp_path / "folder").mkdir()
    (folder / "a.xdf").symlink_to(SIMULATED)
    assert not simulated(as_if_real, mvc=as_if_real)
    assert simulated(SIMULATED)
    assert simulated(folder)
    assert simulated(as_if_real, f"{SIMULATED}@0:")
    assert simulated(as_if_real, mvc=SIMULATED)


def test_calibrate_says_that_a_model_is_simulated(tmp_path):
    columns = ("--emg", "emg.brachialis", "--torque", "moment.elbow", "--person", "P01")
    result = cli("calibrate", "linear", SIMULATED, *columns, "-o", tmp_path / "m.json")
    assert result.code == 0 and "a real rig will refuse this model" in result.err
    assert load_model(tmp_path / "m.json").owner == "P01 (simulated)"


def test_a_version_1_model_file_still_means_the_same(tmp_path):
    time = np.arange(8000) / 2000
    wave = 6e-4 * np.pi / 2 * np.sin(2 * np.pi * 150.3 * time)  # half of MVC
    trial = write_csv(tmp_path / "a.csv", time=time, biceps=wave, triceps=wave)
    cli_json("predict", STORED, trial, "-o", tmp_path / "out.csv")
    last = np.loadtxt(tmp_path / "out.csv", delimiter=",", skiprows=1)[-1, 1]
    assert last == pytest.approx(40 * curve(-2, 0.5) - 15, abs=0.02)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "upgrade controllerd"),
        ({"format": "other"}, "not a model file"),
        ({"kind": "nlmapp"}, "did you mean 'nlmap'"),
        ({"parameters": {"gains_nm": [[1.0]], "shape_factors": [0, 0]}}, "1 × 2 values"),
        ({"parameters": {"gains_nm": [[1, np.nan]], "shape_factors": [0, 0]}}, "finite"),
        ({"muscles": [{"name": "a", "rest": 1, "mvc": 1}]}, "not above its rest"),
        ({"scores": {"padding": "x" * 20_000_000}}, "the limit"),
    ],
)
def test_a_flawed_model_file_is_refused(tmp_path, change, message):
    (tmp_path / "m.json").write_text(json.dumps(json.loads(STORED.read_text()) | change))
    assert message in refused("evaluate", tmp_path / "m.json", tmp_path)
