"""Outcome measures against closed forms and published values."""

import numpy as np
import pytest

from controllerd.analysis.digest import digest
from controllerd.analysis.outcomes import hand_motion, measures, sparc
from controllerd.analysis.summary import summarise
from controllerd.hal import Channel
from controllerd.hal.trace import Trace
from controllerd.protocols.guided import conduct, prepare
from controllerd.protocols.operator import Operator
from controllerd.protocols.plan import load_protocol
from controllerd.protocols.runner import Station
from rig_trials import rig_in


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
    work = sum(mode["human_work_j"] for mode in summary["modes"].values())
    assert work == pytest.approx(rig.world.outcomes()["human_work_j"], rel=0.15)
    assert summary["phases"][1]["path_m"] == pytest.approx(np.radians(60) * 0.146 * 1.75, rel=0.15)
    assert summary["estimate"]["elbow"]["r"] > 0.6 and summary["answers"][0]["answer"] == 7
