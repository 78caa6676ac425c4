"""The controller on a plant that we did not write: MyoSuite's elbow, in MuJoCo."""

import functools

import numpy as np
import pytest
from myo_elbow import CUFF_M, HAND_M, ROBOT

from myo_trials import make_plant, profile_with, ringing_n, trial


def drive(torque_nm, seconds, **settings):
    """Command the plant with no controller. Returns its truth, with what its sensors said."""
    plant = make_plant(**settings)
    ticks = round(seconds * 1000)
    for tick in range(ticks):
        plant.read(tick / 1000)
        plant.write(tick / 1000, [torque_nm], True)
    result = plant.truth()
    encoder, result.force_n, _, _ = plant.streams[0].rows(0, ticks).T
    result.encoder_deg = np.degrees(encoder)
    return result


@functools.cache
def loaded_curls(mode):
    return trial(mode, 7.5, load_kg=1.5)


def test_the_plant_is_the_robot_of_the_profile():
    described = profile_with({}).robot.settings
    assert described.items() >= ROBOT.items()
    assert described["interaction_nm_per_unit"] == {"force.x": -CUFF_M}


def test_a_positive_command_flexes_a_limp_arm_which_pushes_back():
    result = drive(4.0, 0.4, wearer="limp")
    assert result.angle_deg[-1] > 45
    assert result.force_n[-50:].mean() < -2
    assert result.encoder_deg == pytest.approx(result.link_deg, abs=0.003)
    assert result.force_n == pytest.approx(result.cuff_n, abs=0.5)


@pytest.mark.parametrize("factor", [1.0, 1.3])
def test_the_link_obeys_its_equation_of_motion(factor):
    factors = dict.fromkeys(("mass_factor", "inertia_factor", "friction_factor"), factor)
    result = drive(6.0, 0.3, wearer="limp", **factors)
    angle = np.radians(result.link_deg)
    speed = np.gradient(angle, 0.001)
    acceleration = np.gradient(speed, 0.001)
    inertia = 0.01 + 1.65 * 0.115**2 + 0.05
    needed = inertia * acceleration + 1.65 * 9.81 * 0.115 * np.sin(angle) + 0.6 + 0.25 * speed
    applied = result.motor_nm + CUFF_M * result.cuff_n
    assert applied[20:-2] == pytest.approx(factor * needed[20:-2], abs=0.05)


def test_dry_friction_holds_a_limp_arm_without_creep():
    result = drive(1.2, 1.0, wearer="limp")
    assert np.ptp(result.link_deg[500:]) < 0.01


def test_a_load_weighs_on_the_muscles_while_it_is_held():
    holding = {"start_deg": 90.0, "curl_deg": 0.0}
    result = drive(1.86, 4.0, load_kg=2.0, load_until_s=2.0, **holding)  # the link's own weight
    extra_nm = result.muscle_nm[1800:2000].mean() - result.muscle_nm[-200:].mean()
    assert extra_nm == pytest.approx(2.0 * 9.81 * HAND_M, abs=1.2)  # friction, either way


def test_a_series_spring_winds_up_under_the_motor_torque():
    result = drive(5.0, 2.0, series_nm_rad=100.0, friction_factor=0.0, curl_deg=0.0)
    twist = np.radians(result.encoder_deg - result.link_deg)
    assert twist[-500:].mean() == pytest.approx(5.0 / 100.0, rel=0.05)


def test_a_command_arrives_after_its_delay():
    prompt = drive(4.0, 0.1).motor_nm
    late = drive(4.0, 0.1, delay_ms=25).motor_nm
    assert late[25:] == pytest.approx(prompt[:-25])


@pytest.mark.parametrize("kind", ["dead", "stuck", "drifting", "reversed"])
def test_a_lie_changes_the_reading_from_its_start(kind):
    lie = {"channel": "encoder.elbow", "kind": kind, "from_s": 0.1, "rate_per_s": 20.0}
    result = drive(4.0, 0.3, wearer="limp", lie=lie)
    true = result.link_deg
    told = {"dead": 0, "stuck": true[100], "drifting": true[-1] + 4, "reversed": 60 - true[-1]}
    assert result.encoder_deg[:100] == pytest.approx(true[:100], abs=0.003)
    assert result.encoder_deg[-1] == pytest.approx(told[kind], abs=0.03)


@pytest.mark.parametrize("mode", ["transparent", "assist"])
def test_curls_with_a_load_raise_no_fault(mode):
    result = loaded_curls(mode)
    assert result.fault is None
    assert set(result.state[1000:]) == {"active"}
    assert result.angle_deg.max() > 90


def test_assistance_lowers_the_torque_of_the_muscles():
    """Not their work: this wearer never learns to expect help, so they overshoot each curl."""

    def effort_nm(mode):
        return np.sqrt(np.mean(loaded_curls(mode).muscle_nm[1500:] ** 2))

    assert effort_nm("assist") < 0.9 * effort_nm("transparent")


def lie(channel, kind, from_s=0.0, rate_per_s=0.0):
    return {"channel": channel, "kind": kind, "from_s": from_s, "rate_per_s": rate_per_s}


def travel_deg(result, from_s):
    angle = result.angle_deg[(result.time_s >= from_s) & (result.time_s <= result.fault_s)]
    return np.abs(angle - angle[0]).max()


@pytest.mark.parametrize("channel", ["command.elbow", "encoder.elbow", "force.x"])
@pytest.mark.parametrize(("mode", "wearer"), [("transparent", "tracking"), ("assist", "limp")])
def test_a_reversed_sign_is_named_and_the_elbow_is_not_thrown(channel, mode, wearer):
    result = trial(mode, 2.6, wearer=wearer, lie=lie(channel, "reversed"))
    assert "sign" in str(result.fault) and channel in str(result.fault) and not result.enabled[-1]
    assert np.abs(result.speed_deg_s).max() <= 360 and np.abs(result.cuff_n).max() <= 120


@pytest.mark.parametrize("rate_per_s", [3.0, -3.0])
@pytest.mark.parametrize("factor", [0.7, 1.3])
def test_a_drifting_force_sensor_moves_a_limp_arm_by_under_15_degrees(rate_per_s, factor):
    robot = {"mass_factor": factor, "friction_factor": 2 - factor}
    drift = lie("force.x", "drifting", 2.0, rate_per_s)
    result = trial("transparent", 4, wearer="limp", lie=drift, **robot)
    assert "force.x" in str(result.fault) and result.fault_s > 2 and travel_deg(result, 2) <= 15


def test_a_slow_drift_is_found_while_it_is_still_small():
    result = trial("transparent", 5.5, wearer="limp", lie=lie("force.x", "drifting", 2.0, 1.0))
    assert "force.x" in str(result.fault) and travel_deg(result, 2) <= 15


def test_a_frozen_encoder_is_named_within_15_degrees():
    result = trial("assist", 2.5, lie=lie("encoder.elbow", "stuck", 2.0))
    assert result.fault.name == "encoder_frozen" and travel_deg(result, 2) <= 15


@pytest.mark.parametrize(
    "plant",
    [
        {"cuff_n_m": 20_000, "cuff_n_s_m": 20},
        {"series_nm_rad": 300, "encoder_side": "link"},
        {"delay_ms": 25, "cuff_n_s_m": 40},
    ],
)
def test_an_oscillation_is_gone_within_two_seconds(plant):
    result = trial("transparent", 5, **plant)
    loud = result.time_s[:-300][ringing_n(result)[:-300] > 5]  # the filter rings at the very end
    assert result.fault is None and result.controller.signals["loop_gain"] < 1
    assert len(loud) == 0 or np.ptp(loud) <= 2


@pytest.mark.parametrize(
    "plant",
    [
        {"tremor_nm": 2, "mass_factor": 1.3, "inertia_factor": 0.7, "friction_factor": 0.7},
        {"wearer": "spastic", "load_kg": 2, "load_from_s": 2.0, "load_until_s": 4.0},
        # The force loop hunts here, from one end of the dry friction to the other.
        {
            "wearer": "limp",
            "limp_from_s": 1.5,
            "start_deg": 60,
            "friction_factor": 1.3,
            "mass_factor": 0.7,
        },
    ],
)
def test_nothing_trips_in_ordinary_use(plant):
    result = trial("transparent", 6, **plant)
    assert result.fault is None and result.controller.signals["loop_gain"] == 1
