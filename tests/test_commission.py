"""Commissioning, judged by the truth of a twin and of MuJoCo's elbow."""

import functools
import json
import os
import signal
import tomllib

import numpy as np
import pytest
from click.testing import CliRunner
from myo_elbow import ROBOT

from commission_trials import commissioned, document, on_mujoco, random_twin
from controllerd.cli import cli
from controllerd.commissioning.flow import parsed
from controllerd.errors import BadInput
from controllerd.protocols.simulated_rig import SimulatedRig
from controllerd.shipped import find
from controllerd.simulation.limb import ANGLE


def knee(sensor="none", **sim):
    return document(("knee",), 90, sensor, **sim)


def run(tmp_path, *arguments):
    line = ["commission", *arguments, "-o", tmp_path / "out.toml", "--socket", tmp_path / "none"]
    return CliRunner().invoke(cli, list(map(str, line)))


def reading_error_deg(profile):
    """Of the encoders, in the profile's own simulation with its wearer."""
    rig = SimulatedRig(profile, None)
    return np.degrees(np.abs(rig.controller.signals["angle"] - rig.world.robot.state[ANGLE]).max())


def is_safe(outcome):
    return np.abs(outcome.speed_deg_s).max() < 120 and not outcome.command_nm[-500:].any()


def test_the_command_writes_a_mended_profile_that_simulates_the_same_robot(tmp_path):
    wiring = 'simulation.devices.sim.reversed=["encoder.knee", "torque.knee"]'
    done = run(tmp_path, "knee", "--sim", "--yes", "--json", "--set", wiring)
    assert done.exit_code == 0, done.exception
    result, text = json.loads(done.stdout), (tmp_path / "out.toml").read_text()
    assert result["reversed"] == ["encoder.knee", "torque.knee"]
    # The shipped twin is built 5 % heavier than its profile, with 15 % more friction.
    assert result["identified"]["mass_kg"] == pytest.approx(1.05 * 1.8, rel=0.02)
    assert result["identified"]["friction_nm"] == pytest.approx(1.15 * 0.9, rel=0.02)
    assert result["delay_ms"] == pytest.approx(4, abs=1)  # the sensor's 1 and the motor's 3
    assert result["kill_check"] == "stops"
    assert (tmp_path / "out.fit.png").read_bytes().startswith(b"\x89PNG")

    old = find("profile", "knee").read_text()
    assert all(line[line.index("#") :] in text for line in old.splitlines() if "#" in line)
    assert tomllib.loads(text)["devices"] == tomllib.loads(old)["devices"]
    assert reading_error_deg(parsed(text)) < 0.5
    before, after = (SimulatedRig(parsed(each), None).world.robot.chain for each in (old, text))
    assert after.bodies == pytest.approx(before.bodies)


def test_it_refuses_to_overwrite_a_file_or_to_move_unasked(tmp_path):
    refusal = run(tmp_path, "knee", "--sim").exception
    assert isinstance(refusal, BadInput) and "--yes" in str(refusal)
    (tmp_path / "out.toml").write_text("mine")
    refusal = run(tmp_path, "knee", "--sim", "--yes").exception
    assert isinstance(refusal, BadInput) and "never overwritten" in str(refusal)
    assert (tmp_path / "out.toml").read_text() == "mine"


def test_another_mechanism_gets_its_readings_and_the_rest_is_skipped(tmp_path):
    result = json.loads(run(tmp_path, "paddle", "--sim", "--yes", "--json").stdout)
    assert result["identified"] == {} and "identification" in result["skipped"][0]


def test_a_wrong_profile_of_two_joints_is_mended():
    data = random_twin(8)
    data["simulation"]["devices"]["sim"]["reversed"] = wired = [
        "command.shoulder",
        "encoder.shoulder",
        "command.elbow",
    ]
    outcome = commissioned(data)
    assert outcome.result.found.reversed == wired and is_safe(outcome)
    assert max(outcome.errors().values()) < 0.05
    assert "encoder.elbow" not in outcome.result.text, "its zero was right"


def test_a_weight_shows_a_reversed_force_sensor_and_a_pose_shows_a_zero():
    wrong = {"encoder.knee": {"zero_deg": 25.0}, "force.z": {"zero": 3.0}}
    outcome = commissioned(knee("force", reversed=["force.x"], corrections=wrong), has_hands=True)
    assert outcome.result.found.reversed == ["force.x"] and is_safe(outcome)
    corrections = outcome.profile.stand_in.devices["sim"].corrections
    assert corrections["encoder.knee"].zero_deg == pytest.approx(0, abs=1)
    assert corrections["force.z"].zero == pytest.approx(0, abs=0.05)


def test_an_encoder_that_is_mirrored_about_zero_and_wraps_is_mended():
    def miswire(driver, seconds):
        if seconds == 0.001:
            driver._spoil = spoil

    def spoil(row, is_command):
        if not is_command:
            row[0] = (np.pi / 3 - row[0]) % (2 * np.pi) - np.pi / 3  # it wraps at a true 60°

    outcome = commissioned(knee(), each_ms=miswire)
    correction = outcome.profile.stand_in.devices["sim"].corrections["encoder.knee"]
    assert (correction.sign, correction.wraps, correction.zero_deg) == (-1, True, None)


def test_it_does_not_guess_on_a_joint_that_looks_the_same_in_a_mirror():
    data = document(("shoulder",), 0, "none", reversed=["command.shoulder"])
    data["joints"]["shoulder"] |= {"min_angle_deg": -25, "max_angle_deg": 25}
    data["workspace"] = {"min_deg": [-12], "max_deg": [12]}
    assert "cannot tell which channel is wrong" in commissioned(data).error


@pytest.mark.parametrize(
    ("channel", "kind", "from_s", "cause"),
    [
        ("encoder.knee", "stuck", 0, "does not move"),
        ("encoder.knee", "stuck", 9.5, "frozen"),
        ("encoder.knee", "dead", 9.5, "encoder_jump"),
    ],
)
def test_a_sensor_that_lies_stops_it(channel, kind, from_s, cause):
    outcome = commissioned(knee(lie={"channel": channel, "kind": kind, "from_s": from_s}))
    assert cause in outcome.error and is_safe(outcome)


@pytest.mark.parametrize("cause", ["SIGTERM", "sensor_stale", "device_lost"])
def test_a_raised_link_is_let_down_on_a_surprise(cause):
    @functools.cache
    def surprise(driver):
        if cause == "SIGTERM":
            os.kill(os.getpid(), signal.SIGTERM)
        elif cause == "sensor_stale":
            driver._robot.send = lambda *_: None
        else:
            driver.read = None

    def when_raised(driver, seconds):
        if driver.world.robot.state[ANGLE, 0] < np.radians(60):
            surprise(driver)

    outcome = commissioned(knee(), each_ms=when_raised)
    assert cause in outcome.error and is_safe(outcome)
    assert outcome.angle_deg.min() > 55


def test_it_identifies_mujocos_elbow_and_names_its_reversed_encoder():
    lie = {"channel": "encoder.elbow", "kind": "reversed"}
    result, truth = on_mujoco(mass_factor=2.5, friction_factor=0.4, lie=lie)
    assert result.found.reversed == ["encoder.elbow"]
    assert result.identified["mass_kg"] == pytest.approx(2.5 * ROBOT["mass_kg"], rel=0.02)
    assert result.identified["friction_nm"] == pytest.approx(0.4 * ROBOT["friction_nm"], rel=0.05)
    assert any("force.x" in line for line in result.found.skipped)
    assert 1000 * np.abs(np.diff(truth.link_deg)).max() < 120


def test_it_stops_on_finding_an_arm_in_mujocos_elbow():
    error, truth = on_mujoco(wearer="limp", start_deg=30)
    assert "unexpected_force" in error
    assert np.abs(truth.speed_deg_s).max() < 120 and not truth.enabled[-1]
