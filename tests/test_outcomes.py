"""Outcome measures against closed forms and published values."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from controllerd.analysis.band_power import BandPower
from controllerd.analysis.digest import digest
from controllerd.analysis.outcomes import hand_motion, joint_jerk, measures, sparc
from controllerd.analysis.summary import summarise
from controllerd.hal import Channel
from controllerd.hal.cue import minimum_jerk
from controllerd.hal.trace import Trace
from controllerd.protocols.guided import conduct, prepare
from controllerd.protocols.operator import Operator
from controllerd.protocols.plan import load_protocol
from controllerd.protocols.runner import Station
from controllerd.recording.session import load_session
from rig_trials import rig_in
from support import cli_json, refused


def trace(time, **columns):
    channels = [Channel(name.replace("__", "."), "") for name in columns]
    return Trace(channels, 100, time, np.column_stack([v + 0 * time for v in columns.values()]))


def test_sparc_of_a_gaussian_is_the_published_value():
    """The example of Balasubramanian's own implementation."""
    time = np.arange(-1, 1, 0.01)
    assert sparc(np.exp(-5 * time**2), 100) == pytest.approx(-1.41403, abs=1e-5)
    two_peaks = np.exp(-40 * (time + 0.4) ** 2) + np.exp(-40 * (time - 0.4) ** 2)
    assert sparc(two_peaks, 100) < -2 and sparc(7 * two_peaks, 100) == pytest.approx(
        sparc(two_peaks, 100)
    )


def test_a_minimum_jerk_reach_has_its_closed_form_measures():
    time, distance, seconds = np.arange(-1, 3, 0.01), 0.2, 2.0
    s = np.clip(time / seconds, 0, 1)
    x = distance * s**3 * (10 - 15 * s + 6 * s**2)
    speed = distance / seconds * 30 * (s * (1 - s)) ** 2
    columns = {"handle__x": 0.6 * x, "handle__y": 0.8 * x, "angle__a": x, "velocity__a": speed}
    columns |= {"target__x": 0.6 * x + 0.003, "target__y": 0.8 * x - 0.003, "target_on": 1}
    columns |= {"interaction__a": -3, "estimate__a": 5, "envelope__m": np.sin(np.pi * time)}
    hand_speed, hand_jerk = hand_motion(trace(time, **columns), 1.75)
    found = measures(trace(time, **columns, hand_speed=hand_speed, hand_jerk=hand_jerk))
    expected = {
        "duration_s": 4,
        "movement_time_s": seconds * np.sqrt(1 - np.sqrt(0.1)),  # above a tenth of its peak
        "robot_work_j": 3 * distance,
        "estimated_work_j": 5 * distance,
        "path_m": distance,
        "jerk_m_s2": 4
        * 10
        / np.sqrt(3)
        * distance
        / seconds**2,  # four times the peak acceleration
        "tracking_rmse_mm": 3,
        "tracking_r2": 1 - 2 * 0.003**2 / x.var(),
        "emg_rms.m": np.sqrt(0.5),
        "sparc": sparc(speed, 100),
    }
    assert found == pytest.approx(expected, rel=0.03)


def test_the_hand_of_an_elbow_rig_moves_on_a_circle():
    time = np.arange(0, 2, 0.01)
    speed, _ = hand_motion(trace(time, angle__elbow=0.5 * time), 1.8)
    assert speed[50:150] == pytest.approx(0.5 * 0.146 * 1.8, rel=1e-4)


def test_a_protocols_report_agrees_with_the_simulators_truth(models, tmp_path):
    rig = rig_in("mr-orthosis", models("mr-orthosis"), "transparent")
    station, operator = Station(rig.send, rig.run), Operator()
    operator.answers.put("7")
    phase = {
        "task": "tracking",
        "mode": "assist",
        "loads_kg": [2.3],
        "amplitudes_deg": [60],
        "repeats": 2,
    }
    phase |= {"speeds_deg_s": [70], "questions": ["Easy?"], "scale": [1, 10]}
    plan = prepare(load_protocol("tracking", {"phases": {"curls": phase}}), station, 0)
    rig.world.totals[:] = 0
    conduct(plan, station, operator, tmp_path / "a.xdf")
    summary = summarise(digest(tmp_path / "a.xdf"))
    assert [(row["mode"], row["phase"][:11], row["movements"]) for row in summary["phases"]] == [
        ("assist", "curls: exte", 2),
        ("assist", "curls: flex", 2),
    ]
    work = sum(mode["human_work_j"] for mode in summary["modes_all_time"].values())
    assert work == pytest.approx(rig.world.outcomes()["human_work_j"], rel=0.15)
    assert summary["phases"][1]["path_m"] == pytest.approx(np.radians(60) * 0.146 * 1.75, rel=0.15)
    assert summary["estimate"]["elbow"]["r"] > 0.6 and summary["answers"][0]["answer"] == 7


def recorded(name, model, phases, path, operator=None):
    rig = rig_in(name, model, "transparent")
    station = Station(rig.send, rig.run)
    plan = prepare(load_protocol("tracking", {"phases": phases}), station, 0)
    conduct(plan, station, operator or Operator(), path)
    return path


class SlowToAnswer(Operator):
    """Takes fifteen seconds over a question."""

    looks = 0

    def show(self, progress):
        self.looks += progress.get("waiting") == "answer"
        if self.looks and self.looks % 750 == 0:
            self.answers.put("3")


def test_the_time_spent_on_questions_does_not_reverse_a_result(models, tmp_path):
    phase = {"task": "pick-and-place", "mode": ["transparent", "assist"], "questions": ["Easy?"]}
    phases = {"place": phase | {"cycles": 1, "practice": 0}}
    operator = SlowToAnswer()
    operator.present = True
    path = recorded("exoskeleton", models("exoskeleton"), phases, tmp_path / "a.xdf", operator)
    summary = summarise(digest(path))

    def change(rows):
        deltoid = "emg_rms.deltoid_anterior"
        return rows["assist"][deltoid] - rows["transparent"][deltoid]

    assert change(summary["modes"]) < 0 < change(summary["modes_all_time"])
    for mode, found in summary["modes"].items():
        steps = [row for row in summary["phases"] if row["mode"] == mode]
        assert found["duration_s"] == pytest.approx(4 * 1.3, abs=0.05)
        assert found["human_work_j"] == pytest.approx(sum(row["human_work_j"] for row in steps))


def test_reaches_are_grouped_and_measured_as_the_raw_streams_give_them(models, tmp_path):
    phase = {"task": "reaching", "mode": "virtual-muscle", "epochs": 2, "directions": 2}
    phases = {"field": phase | {"repeats": 1}}
    path = recorded("manipulandum", models("manipulandum"), phases, tmp_path / "a.xdf")
    summary = cli_json("report", path, "--by", "direction,epoch")
    assert [row["phase"] for row in summary["phases"]] == [
        f"field: reach, direction_deg {direction}, epoch {epoch}"
        for direction in (0.0, 180.0)
        for epoch in (1, 2)
    ]
    assert "ecg" not in json.dumps([summary["modes"], summary["phases"]])
    assert "did you mean 'epoch'" in refused("report", path, "--by", "epock")

    whole = load_session(path)
    cues = [event for event in whole.events if event.get("step") == "reach"]
    spans = [(cue["time"], cue["time"] + cue["duration_s"]) for cue in cues]
    sos = signal.butter(4, [20, 450], "bandpass", fs=1000, output="sos")
    passed = replace(whole.emg, values=signal.sosfilt(sos, whole.emg.values, axis=0))
    ticks, emg = (Trace.joined([t.between(*s) for s in spans]) for t in (whole.control, passed))
    force = ticks.members("muscle_force")[0]
    expected = {
        "motor_work_j": np.abs(ticks["command"] * ticks["velocity"]).sum() / 1000,
        "emg_band_rms_uv.triceps_lateral": 1e6 * emg["emg.triceps_lateral"].std(),
        f"muscle_force_rms_n.{force}": np.sqrt(np.mean(ticks[f"muscle_force.{force}"] ** 2)),
        # The way back to the centre lies between two reaches, and adds no work.
        "human_work_j": sum(row["human_work_j"] for row in summary["phases"]),
    }
    found = summary["modes"]["virtual-muscle"]
    assert {key: found[key] for key in expected} == pytest.approx(expected, rel=0.02)


def test_joint_jerk_adds_up_the_joints():
    time = np.arange(-1, 3, 0.01)
    shape = minimum_jerk(np.clip(time / 2, 0, 1))
    jerk = joint_jerk(trace(time, angle__a=0.5 * shape, angle__b=-shape))
    assert jerk.sum() / 100 == pytest.approx(4 * 10 / np.sqrt(3) * 1.5 / 2**2, rel=0.03)


def test_the_torque_estimate_is_scored_for_each_joint():
    time = np.arange(0, 1, 0.01)
    torque, error = np.sin(2 * np.pi * time), 0.5 * np.cos(2 * np.pi * time)
    found = measures(trace(time, moment__knee=torque, estimate__knee=torque + error))
    assert found["torque_r2.knee"] == pytest.approx(1 / 1.25)
    assert found["torque_rmse_nm.knee"] == pytest.approx(0.5 / np.sqrt(2))


@given(st.lists(st.integers(1, 3999), max_size=5), st.sampled_from([1000, 1926, 2000]))
@settings(max_examples=15, deadline=None, derandomize=True)
def test_band_passed_rms_keeps_only_its_band_however_the_emg_is_cut(cuts, rate_hz):
    time = np.arange(4000) / rate_hz
    volts = 1e-4 * np.sin(2 * np.pi * 100 * time) + 1e-3 * np.sin(2 * np.pi * time) + 0.5
    band = BandPower()
    for rows in np.split(np.arange(4000), sorted(cuts)):
        band.take(Trace([Channel("emg.m", "V")], rate_hz, time[rows], volts[rows, None]))
    _, power = band.on_clock_of(trace(np.arange(0.5, 1.5, 0.01), tick=0))
    assert np.sqrt(power.mean()) == pytest.approx(1e-4 / np.sqrt(2), rel=0.01)


def test_emg_that_failed_its_checks_is_not_measured():
    time = np.arange(0, 1, 0.01)
    move = trace(time, emg_ok=time < 0.5, envelope__m=np.where(time < 0.5, 0.2, 3))
    assert "emg_rms.m" not in measures(move)
    assert measures(move, is_movement=False)["emg_rms.m"] == pytest.approx(0.2)
