import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from arm_trials import COLUMNS, elbow_trial
from controllerd.calibration.compare import subsets
from controllerd.calibration.predict import run
from controllerd.config.profile_file import load_profile
from controllerd.errors import BadInput
from controllerd.mechanics.reference_torque import Arm
from controllerd.myoprocessors import normative_arm
from controllerd.myoprocessors.model import Finding, load_model
from controllerd.myoprocessors.synergy import factorise
from controllerd.protocols import person
from controllerd.protocols.self_calibration import record_calibration
from controllerd.protocols.simulated_rig import SimulatedRig
from support import Bench, cli, cli_json, refused, write_csv

VARIANTS = {
    "synergy": ("synergy", 0.12),
    "constant": ("proportional", 0.12, "geometry=constant"),
    "normative": ("proportional", 0.12, "geometry=normative"),
    "fitted": ("proportional", 0.07),
    "dynamic": ("dynamic", 0.015),
    "multiscale": ("multiscale", 0.04),
    "elastic": ("hill", 0.05),
    "rigid": ("hill", 0.05, "tendon=rigid", "dynamics=first-order"),
    "damped": ("hill", 0.05, "dynamics=critically-damped", "pennation=true"),
    "opensim": ("hill", 0.09, "dynamics=opensim", "bounds=durandau"),
}


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fitted")
    trial = elbow_trial(folder / "a.csv")
    for name, (kind, _, *options) in VARIANTS.items():
        cli_json(
            "calibrate",
            kind,
            trial,
            *COLUMNS,
            *(f"--option={o}" for o in options),
            "-o",
            folder / name,
        )
    return folder


def predicted(model, trial):
    cli_json("predict", model, trial, "-o", trial.with_name("out.csv"))
    return np.loadtxt(trial.with_name("out.csv"), delimiter=",", skiprows=1)[:, 1]


@pytest.mark.parametrize("name", VARIANTS)
def test_holds_on_an_unseen_trial_is_causal_and_means_the_same_at_1_khz(fitted, tmp_path, name):
    slow = elbow_trial(tmp_path / "slow.csv", seed=1)
    assert (
        cli_json("evaluate", fitted / name, slow)["torques"]["elbow_moment"]["nrmse"]
        < VARIANTS[name][1]
    )
    torque = predicted(fitted / name, slow)
    fast = predicted(fitted / name, elbow_trial(tmp_path / "fast.csv", seed=1, rate=1000))
    assert np.abs(fast[::10] - torque).max() < 0.01 * np.ptp(torque)
    start = predicted(fitted / name, elbow_trial(tmp_path / "start.csv", seed=1, seconds=5))
    np.testing.assert_allclose(start, torque[:500], atol=1e-9)


@given(
    st.lists(
        st.tuples(st.floats(-50, 50), st.floats(0, 3), st.floats(0, 3)), min_size=1, max_size=40
    )
)
def test_any_pose_gives_a_bounded_torque_and_with_silent_muscles_dynamic_gives_none(fitted, rows):
    angles, envelopes = np.hsplit(np.array(rows), [1])
    for name in VARIANTS:
        torque = run(load_model(fitted / name).myoprocessor(100), envelopes, angles, 1)
        assert np.abs(torque).max() < 3000
    assert not run(load_model(fitted / "dynamic").myoprocessor(100), 0 * envelopes, angles, 1).any()


def test_no_fitted_moment_arm_changes_sign_even_if_the_data_does(tmp_path):
    trial = elbow_trial(
        tmp_path / "a.csv",
        elbow_moment=lambda c: 50 * c["biceps"] * (c["elbow"] - 1) - 20 * c["triceps"],
    )
    cli_json("calibrate", "proportional", trial, *COLUMNS, "-o", tmp_path / "m")
    poses = np.linspace(-1, 4, 200)[:, None]
    arms = run(
        load_model(tmp_path / "m").myoprocessor(100), np.tile([1.0, 0.0], (200, 1)), poses, 1
    )
    assert arms.min() >= 0 and arms.max() > 20


def test_synergies_are_not_negative_and_span_the_ones_that_made_the_data():
    rng = np.random.default_rng(0)
    envelopes = rng.exponential(size=(500, 3)) ** 2 @ (rng.uniform(size=(3, 8)) ** 3)
    found = factorise(envelopes, 3)
    assert found.min() >= 0
    np.testing.assert_allclose(
        envelopes @ np.linalg.pinv(found) @ found, envelopes, atol=0.01 * envelopes.max()
    )


def test_auto_picks_by_cross_validation(tmp_path):
    result = cli_json(
        "calibrate", "auto", elbow_trial(tmp_path / "a.csv"), *COLUMNS, "-o", tmp_path / "m"
    )
    tried = result["scores"]["candidates"]
    assert (
        result["kind"] == min(tried, key=tried.get) == "dynamic"
        and {"hill", "synergy"} <= tried.keys()
    )


def test_on_real_walks_dynamic_and_hill_meet_their_marks(data, tmp_path):
    walks = [data / "gait" / "walk36", data / "gait" / "walk45"]
    moments = "ankle_angle_r_moment,knee_angle_r_moment"
    columns = (
        "--emg",
        "emgFilt:*",
        "--torque",
        moments,
        "--angle",
        "ankle_angle_r,knee_angle_r,hip_flexion_r",
        "--envelope",
    )
    for kind, marks, more in (
        ("dynamic", [0.10, 0.08], ()),
        ("hill", [0.14, 0.097], ("--osim", data / "gait" / "gait2392.osim")),
    ):
        errors = []
        for seen, unseen in (walks, walks[::-1]):
            cli_json("calibrate", kind, seen, *columns, *more, "-o", tmp_path / "m")
            errors.append(
                [
                    s["nrmse"]
                    for s in cli_json("evaluate", tmp_path / "m", unseen)["torques"].values()
                ]
            )
        assert (np.mean(errors, axis=0) <= marks).all()


def test_torque_comes_from_the_hand_force_where_there_is_no_column(tmp_path):
    def force(columns):  # what is left of the muscles' torque, at right angles to the forearm
        spare = (
            columns["elbow_moment"] - Arm(mass_kg=90).torque(columns["elbow"][:, None], 100)[:, 0]
        )
        return spare / (0.146 * 1.75) * np.exp(1j * columns["elbow"])

    changes = {"fx": lambda c: force(c).real, "fz": lambda c: force(c).imag}
    trial, other = (elbow_trial(tmp_path / f"{seed}.csv", seed, **changes) for seed in (0, 1))
    columns = ("--emg", "biceps,triceps", "--angle", "elbow", "--force", "fx,fz", "--envelope")
    cli_json("calibrate", "dynamic", trial, *columns, "--arm", "mass_kg=90", "-o", tmp_path / "m")
    truth = np.genfromtxt(other, delimiter=",", names=True)["elbow_moment"]
    assert np.std(predicted(tmp_path / "m", other) - truth) < 0.025 * np.ptp(truth)
    assert cli_json("evaluate", tmp_path / "m", other)["torques"]["elbow"]["nrmse"] < 0.025


def test_a_hill_model_is_fitted_to_the_angle_alone_and_does_better_for_knowing_the_load(tmp_path):
    def lifting(name, seed):
        elbow = np.genfromtxt(elbow_trial(tmp_path / name, seed), delimiter=",", names=True)[
            "elbow"
        ]
        needed = Arm(load_kg=2.3).torque(elbow[:, None], 100)[:, 0]
        biceps, triceps = needed.clip(0) / (60 * np.sin(elbow)), (-needed).clip(0) / 35
        return write_csv(
            tmp_path / name,
            time=np.arange(3000) / 100,
            biceps=np.roll(biceps, -3),
            triceps=np.roll(triceps, -3) + 0.01 * np.sin(elbow),
            elbow=elbow,
        )

    errors = []
    for load in (2.3, 0):
        columns = (
            "--emg",
            "biceps,triceps",
            "--angle",
            "elbow",
            "--fit-angle",
            "--envelope",
            "--no-drift",
        )
        cli_json(
            "calibrate",
            "hill",
            lifting("a.csv", 0),
            *columns,
            "--arm",
            f"load_kg={load}",
            "-o",
            tmp_path / "m",
        )
        errors.append(
            cli_json("evaluate", tmp_path / "m", lifting("b.csv", 1))["torques"]["elbow"][
                "angle_rmse_deg"
            ]
        )
    assert errors[0] < 8 and errors[0] < errors[1]


FLAWS = {
    "never_active": {"triceps": lambda c: 0.01 * c["triceps"]},
    "clipped": {"biceps": lambda c: c["biceps"].clip(0, 0.15)},
    "dead": {"biceps": lambda c: np.r_[c["biceps"][:2000], np.full(1000, 0.07)]},
    "wrong_sign": {
        "triceps": lambda c: 0.3 * c["biceps"] * c["elbow"],
        "elbow_moment": lambda c: c["biceps"] * (20 + 30 * c["elbow"]),
    },
}


@pytest.mark.parametrize("flaw", [None, *FLAWS])
def test_the_sanity_check_names_each_flaw(tmp_path, flaw):
    trial = elbow_trial(tmp_path / "a.csv", **FLAWS.get(flaw, {}))
    findings = cli_json("calibrate", "linear", trial, *COLUMNS, "-o", tmp_path / "m")["findings"]
    assert [(f["check"], f["unsafe"]) for f in findings] == [(flaw, flaw == "wrong_sign")] * bool(
        flaw
    )


def test_the_sanity_check_sees_bounds_and_torque_at_rest(tmp_path):
    trial = elbow_trial(
        tmp_path / "a.csv", elbow_moment=lambda c: 0.02 * c["elbow_moment"] - 3 * c["elbow"] ** 3
    )
    findings = cli_json("calibrate", "hill", trial, *COLUMNS, "-o", tmp_path / "m")["findings"]
    assert {"at_bound", "torque_at_rest"} <= {finding["check"] for finding in findings}


def test_a_model_that_could_run_away_is_refused_for_assistance_unless_overridden(model):
    unsafe = model.model_copy(
        update={"findings": [Finding(check="wrong_sign", detail="why", unsafe=True)]}
    )
    with pytest.raises(BadInput, match="refused for assistance: why"):
        Bench(unsafe).select("assist")
    assert Bench(unsafe).select("transparent").condition == ("active", None)
    assert Bench(unsafe, {"safety.allow_unsafe_model": True}).select("assist").condition == (
        "active",
        None,
    )


@pytest.fixture(scope="module")
def recorded():
    return record_calibration(load_profile("exoskeleton", {"calibration.myoprocessor": "auto"}))


@pytest.mark.parametrize("kind", ["synergy", "proportional", "dynamic", "hill", "auto"])
def test_each_kind_assists_in_the_closed_loop(recorded, kind):
    calibration, trials = recorded
    model = person.fitted(replace(calibration, kind=kind), trials)
    assert kind != "auto" or model.scores["response_ms"] <= 150
    rig = SimulatedRig(load_profile("exoskeleton", {"calibration.myoprocessor": "auto"}), model)
    rig.select("assist")
    rig.run(2.2)  # the arm is up
    signals = rig.controller.signals
    assert rig.faults == [] and signals["interaction.shoulder"] > 1.5
    assert kind != "hill" or signals["muscle_force.deltoid_anterior"] > 20


@pytest.mark.parametrize(
    ("changes", "more", "message"),
    [
        ({"elbow": lambda c: np.degrees(c["elbow"])}, (), "add --degrees"),
        (
            {"elbow": lambda c: np.where(np.arange(3000) == 70, np.nan, c["elbow"])},
            (),
            "from 0.7 s",
        ),
        ({}, ("--option", "tendon=springy"), "'rigid' or 'elastic'"),
        ({}, ("--map", "bicep_long=biceps"), "did you mean 'biceps_long'"),
        ({}, ("--osim", __file__), "not an OpenSim model"),
        ({}, ("--fit-angle",), "give one reference"),
    ],
)
def test_bad_input_is_refused_by_name(tmp_path, changes, more, message):
    trial = elbow_trial(tmp_path / "a.csv", **changes)
    assert message in refused("calibrate", "hill", trial, *COLUMNS, *more, "-o", tmp_path / "m")


def test_degrees_can_be_declared_and_a_pose_out_of_range_is_named(fitted, tmp_path):
    trial = elbow_trial(tmp_path / "a.csv", elbow=lambda c: np.degrees(c["elbow"]))
    assert (
        cli_json("evaluate", fitted / "elastic", trial, "--degrees")["torques"]["elbow_moment"]["r"]
        > 0.95
    )
    result = cli(
        "predict",
        fitted / "elastic",
        elbow_trial(tmp_path / "b.csv", elbow=np.full(3000, 3.0)),
        "-o",
        tmp_path / "out.csv",
    )
    assert result.code == 0 and "'elbow' is outside the model's 0° to 143°" in result.err


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("elastic", lambda p: p["units"][0].update(channels=[2])),
        ("elastic", lambda p: p["units"][0]["geometry"]["axes"][0].update(angle=1)),
        ("elastic", lambda p: p["units"][0]["geometry"].update(coefficients="not base64")),
        ("dynamic", lambda p: p["lags_s"].pop()),
        ("fitted", lambda p: p.update(joint_angles=[1])),
        ("synergy", lambda p: p["synergies"][0].pop()),
    ],
)
def test_parameters_that_would_index_past_an_array_are_refused(fitted, tmp_path, name, damage):
    stored = json.loads((fitted / name).read_text())
    damage(stored["parameters"])
    (tmp_path / "m").write_text(json.dumps(stored))
    assert refused("evaluate", tmp_path / "m", fitted / "a.csv").startswith(f"error: {tmp_path}")


def test_subsets_number_as_published():
    muscles = list(normative_arm.MUSCLES)
    assert len(subsets(muscles, ["shoulder", "elbow"])) == 1890
    assert len(subsets(muscles[5:], ["elbow"])) == 105


def test_compare_scores_a_subset_as_calibrate_does_and_finds_the_useless_muscle(tmp_path):
    trial = elbow_trial(
        tmp_path / "a.csv", brachioradialis=np.random.default_rng(0).uniform(0, 0.3, 3000)
    )
    result = cli_json(
        "compare",
        trial,
        *COLUMNS,
        "--emg",
        "b*,triceps",
        "--what",
        "muscles",
        "-o",
        tmp_path / "p.png",
    )
    alone = cli_json("calibrate", "linear", trial, *COLUMNS, "-o", tmp_path / "m")["scores"][
        "torques"
    ]
    by_subset = {tuple(row["muscles"]): row["nrmse"] for row in result["rows"]}
    assert len(by_subset) == 3 and by_subset["biceps", "triceps"] == pytest.approx(
        alone["elbow_moment"]["nrmse"]
    )
    assert result["gains"]["biceps"] > 0.05 > 0.002 > abs(result["gains"]["brachioradialis"])
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


def test_compare_ranks_models_in_a_table(tmp_path):
    result = cli("compare", elbow_trial(tmp_path / "a.csv"), *COLUMNS, "-o", tmp_path / "p.svg")
    assert (
        result.out.splitlines()[2].split()[0] == "dynamic"
        and "<svg" in (tmp_path / "p.svg").read_text()
    )


def test_compare_finds_each_features_delay(tmp_path):
    noise = np.random.default_rng(0).normal(0, 1e-3, (2, 12_000))
    raw = {
        name: lambda c, name=name, x=x: (0.01 + c[name]) * x
        for name, x in zip(("biceps", "triceps"), noise, strict=True)
    }
    trial = elbow_trial(tmp_path / "a.csv", rate=1000, seconds=12, **raw)
    rows = cli_json("compare", trial, *COLUMNS[:4], "--what", "features", "-o", tmp_path / "p.pdf")[
        "rows"
    ]
    delay = {(row["feature"], row["setting"]): row["delay_ms"] for row in rows}
    assert delay["int", "200 ms"] == pytest.approx(100, abs=5)
    assert delay["lwavg", "200 ms"] == pytest.approx(200 / 3, abs=5)
    assert delay["low-pass", "3 Hz"] == pytest.approx(114, abs=8)  # as published
