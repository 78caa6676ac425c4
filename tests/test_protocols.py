import json
import subprocess

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import controllerd
from controllerd.config.profile_file import load_profile
from controllerd.errors import BadInput, Failure
from controllerd.hal import Cue
from controllerd.mechanics.camera import direct_linear_transform, projected
from controllerd.myoprocessors.model import load_model
from controllerd.protocols.guided import conduct, prepare
from controllerd.protocols.phases.calibration import merit
from controllerd.protocols.plan import load_protocol
from controllerd.protocols.runner import Station
from controllerd.protocols.simulated_rig import SimulatedRig, with_simulator
from controllerd.recording.session import load_session
from controllerd.shipped import shipped
from protocol_lab import Lab, Scripted
from support import CONTROLLERD, LiveDaemon, cli, cli_json, refused, wait_for

SHORT_TRACKING = {
    "phases.tracking": {
        "task": "tracking",
        "mode": "assist",
        "set": {"gain": 0.5},
        "loads_kg": [0],
        "repeats": 1,
    }
    | {"amplitudes_deg": [20, 30], "speeds_deg_s": [70]}
}


@pytest.fixture
def lab(models, tmp_path):
    return lambda name, calibrated=True: Lab(name, models(name) if calibrated else None, tmp_path)


def test_calibration_goes_from_no_model_to_assistance(lab):
    exoskeleton = lab("exoskeleton", calibrated=False)
    short = {
        "phases.rest.duration_s": 1,
        "phases.tracking.paths": 2,
        "phases.tracking.duration_s": 10,
    }
    short |= {"phases.mvc": {"task": "mvc", "pushes": 1, "push_s": 1, "rest_s": 0.3}}
    summary = exoskeleton.run("calibration", short, person="P07")
    assert load_model(exoskeleton.folder / summary["model"]).person == "P07"
    assert summary["cross_validation"]["torques"]["shoulder"]["r"] > 0.85
    assert (
        summary["scores"]["tracking"] > 60
        and load_model(exoskeleton.folder / summary["model"]).simulated
    )
    assert exoskeleton.rig.send("status")["mode"] == "transparent"
    exoskeleton.rig.select("assist")
    exoskeleton.rig.run(3)
    assert exoskeleton.rig.faults == []


def test_half_a_minute_adapts_a_model_whose_electrodes_have_changed(lab, model):
    gains = 2 ** np.random.default_rng(0).uniform(-1, 1, len(model.muscles))
    muscles = [
        muscle.model_copy(update={"rest": gain * muscle.rest, "mvc": gain * muscle.mvc})
        for muscle, gain in zip(model.muscles, gains, strict=True)
    ]
    earlier = model.model_copy(update={"muscles": muscles, "person": "P07"})
    exoskeleton = lab("exoskeleton", calibrated=False)
    assert exoskeleton.plan("recalibration").seconds == 30
    with pytest.raises(Failure, match="name it with --from"):
        exoskeleton.run("recalibration")
    with pytest.raises(Failure, match="not made for this rig"):
        exoskeleton.run("recalibration", earlier=model.model_copy(update={"muscles": muscles[1:]}))
    summary = exoskeleton.run("recalibration", earlier=earlier)
    adapted = load_model(exoskeleton.folder / summary["model"])
    assert (adapted.person, adapted.parameters) == ("P07", model.parameters)
    recording = exoskeleton.folder / summary["recording"]
    before, after, unchanged = (
        controllerd.evaluate(each, recording)["shoulder"]["nrmse"]
        for each in (earlier, adapted, model)
    )
    assert after < 1.1 * unchanged < before


@pytest.mark.parametrize("name", ["exoskeleton", "exosuit"])
def test_calibration_trips_nothing_from_a_raised_arm_or_if_paused_in_mid_push(lab, name):
    person = lab(name, calibrated=False)
    person.rig.run(2)
    assert person.rig.controller.signals["angle"].max() > 0.8

    def pause():
        person.rig.run(1)
        operator.orders.put("pause")

    operator = Scripted(
        ("as hard as", pause), ("paused", lambda: person.rig.run(2)), ("paused", "abort")
    )
    with pytest.raises(Failure, match=r"aborted \(paused"):
        person.run("calibration", {"phases.rest.duration_s": 0.2}, operator)
    assert person.rig.faults == []


def test_the_best_of_a_hundred_splines_beats_nearly_all_others(lab):
    plan = lab("exoskeleton").plan("calibration", {"phases.tracking.paths": 2})
    rng, (low, high) = np.random.default_rng(5), plan.site.box
    others = [
        merit(
            Cue(
                kind="track", duration_s=30, path=rng.uniform(low, high, (24, 2)).tolist()
            ).targets()
        )
        for _ in range(50)
    ]
    assert merit(plan.trials[-1].cues[0].targets()) > np.percentile(others, 90)
    square = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]], float)
    assert merit(square) == 4 and merit(square * [1, 0]) == 0


def test_a_path_is_smooth_and_starts_and_ends_at_rest():
    path = Cue(kind="track", duration_s=4, path=[[0.0], [1.0], [0.2], [0.8]]).targets()[:, 0]
    curve = CubicSpline(np.linspace(0, 4, 401), path)
    assert [*curve([0, 4]), *curve([0, 4], 1)] == pytest.approx([0, 0.8, 0, 0], abs=1e-6)
    reach = Cue(kind="track", duration_s=1, path=[[0.0], [1.0]]).targets()[:, 0]
    assert np.diff(reach).max() * 100 == pytest.approx(1.875, rel=1e-3)


def test_the_wearer_follows_the_targets_and_settings_are_put_back(lab):
    exosuit = lab("exosuit")
    loaded = {"phases.tracking.loads_kg": [1], "phases.tracking.amplitudes_deg": [60]}
    summary = exosuit.run("tracking", SHORT_TRACKING | loaded)
    session = load_session(exosuit.folder / summary["recording"])
    shown = session.control["target_on"] == 1
    assert (
        np.corrcoef(session.control["target.elbow"][shown], session.control["angle.elbow"][shown])[
            0, 1
        ]
        > 0.97
    )
    assert [e["value"] for e in session.events if e["event"] == "set"] == [0.5, 2.2]
    assert any(e.get("prompt") == "Take the 1 kg load" for e in session.events)


def test_pause_redo_and_abort(lab):
    exosuit, modes = lab("exosuit"), []
    operator = Scripted(
        ("Follow up", "redo"),
        ("Follow down", "pause"),
        ("paused", lambda: modes.append(exosuit.rig.send("status")["mode"])),
        ("paused", "resume"),
        ("Follow down", lambda: None),
        ("Follow up", "abort"),
    )
    with pytest.raises(Failure, match="aborted"):
        exosuit.run("tracking", SHORT_TRACKING | {"phases.tracking.repeats": 2}, operator)
    history = [(n["trial"], n["status"]) for n in exosuit.notes("trial") if n["status"] != "began"]
    assert history == [(1, "discarded"), (1, "discarded"), (1, "ended"), (2, "discarded")]
    status = exosuit.rig.send("status")
    assert (*modes, status["mode"], status["recording"]) == ("transparent", "transparent", None)


def test_an_abort_stands_down_from_a_mode_that_was_on_before_it_began(lab):
    exosuit = lab("exosuit")
    exosuit.rig.select("assist")
    with pytest.raises(Failure, match="aborted"):
        exosuit.run("tracking", SHORT_TRACKING, Scripted(("Follow up", "abort")))
    assert exosuit.rig.send("status")["mode"] == "transparent"


@pytest.mark.parametrize("halt", [("stop", {}), ("mode", {"name": "idle"})])
def test_a_protocol_never_undoes_a_stop_or_an_idle(lab, halt):
    exosuit = lab("exosuit")

    def interfere():
        exosuit.rig.send(halt[0], **halt[1])
        exosuit.rig.send("reset")

    operator = Scripted(("Follow up", interfere), ("the rig left", "abort"))
    with pytest.raises(Failure, match="the rig left assist"):
        exosuit.run("tracking", SHORT_TRACKING, operator)
    assert exosuit.rig.send("status")["state"] == "idle"


def test_camera_markers_give_the_arms_geometry(lab):
    manipulandum = lab("manipulandum", calibrated=False)
    geometry = manipulandum.run(
        "arm-geometry", {"phases.poses.places": 5, "phases.poses.still_s": 0.3}
    )["geometry"]
    plant = manipulandum.rig.world.robot
    np.testing.assert_allclose(geometry["shoulder_m"], plant.place[:2], atol=0.004)
    np.testing.assert_allclose(geometry["length_m"], plant.arm["length"], atol=0.004)


def test_the_direct_linear_transform_is_exact_and_refuses_points_in_a_line():
    camera = np.array([[800, 30, 500], [-20, 760, 90], [0.1, -0.2, 1]])
    points = np.random.default_rng(0).uniform(0, 1, (6, 2))
    found = direct_linear_transform(projected(camera, points[:4]), points[:4])
    np.testing.assert_allclose(projected(found, projected(camera, points)), points, atol=1e-9)
    line = np.outer(np.arange(6.0), [1, 1])
    with pytest.raises(BadInput, match="in a line"):
        direct_linear_transform(projected(camera, line), line)


def test_isometric_pushes_reach_their_force_against_a_held_handle(lab):
    manipulandum = lab("manipulandum")
    assert (
        len({t.condition.get("direction_deg") for t in manipulandum.plan("isometric").trials}) == 13
    )
    pushes = {"task": "pushes", "places": 2, "directions": 2, "push_s": 1.5, "rest_s": 0.6}
    assert (
        manipulandum.run("isometric", {"fit": False, "phases": {"p": pushes}})["scores"]["p"] > 75
    )


def test_centre_out_has_its_epochs_and_a_catch_in_every_six(lab):
    manipulandum = lab("manipulandum")
    trials = manipulandum.plan("centre-out").trials
    assert [sum(t.phase == p for t in trials) for p in ("baseline", "field", "washout")] == [
        72,
        252,
        144,
    ]
    field = np.array([t.mode for t in trials if t.phase == "field"]).reshape(-1, 6)
    assert ((field == "transparent").sum(axis=1) == 1).all()
    reaching = {"task": "reaching", "mode": "virtual-muscle", "catch_mode": "transparent"}
    manipulandum.run("centre-out", {"phases": {"p": reaching | {"repeats": 1, "directions": 3}}})
    times = [note["time_s"] for note in manipulandum.notes("result") if "time_s" in note]
    assert len(times) >= 2 and np.median(times) == pytest.approx(1, abs=0.25)


def test_pick_and_place_shuffles_the_modes_and_asks_after_each(lab):
    exoskeleton, operator = lab("exoskeleton"), Scripted()
    orders = {exoskeleton.plan("pick-and-place", seed=seed).trials[0].mode for seed in range(8)}
    for answer in ["9", "x", "1", "skip", "2", "3"]:
        operator.answers.put(answer)
    short = {
        "cycles": 1,
        "practice": 0,
        "mode": ["assist", "transparent"],
        "questions": ["A?", "B?"],
    }
    changes = {f"phases.place.{key}": value for key, value in short.items()}
    answers = exoskeleton.run("pick-and-place", changes, operator)["answers"]
    assert len(orders) == 3 and [a["answers"] for a in answers] == [
        {"A?": 1, "B?": None},
        {"A?": 2, "B?": 3},
    ]
    assert [n["mode"] for n in exoskeleton.notes("answer")][::2] == [a["mode"] for a in answers]


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("tracking", {"phases.tracking.task": "trackin"}, "did you mean 'tracking'"),
        ("tracking", {"phases.tracking.repeat": 2}, "did you mean 'repeats'"),
        ("tracking", {"phases.tracking.mode": ["transparent", "asist"]}, "no mode 'asist'"),
        ("tracking", {"phases.tracking.amplitudes_deg": [170]}, "outside the profile's"),
        ("tracking", {"phases.tracking.speeds_deg_s": [900]}, "slow it down"),
        ("tracking", {"phases.tracking.speeds_deg_s": [0.01]}, "duration_s"),
        ("tracking", {"phases.tracking.set": {"kp_rad_s_nm": 99}}, "less than or equal to 30"),
        ("tracking", {"phases.tracking.repeats": 200}, "trials at most"),
        ("tracking", {"safe_mode": "assist"}, "runs without EMG"),
        ("tracking", {"fit": True}, "needs a 'rest' phase"),
        ("tracking", {"version": 2}, "version"),
        ("centre-out", {}, "needs a planar robot"),
        ("pick-and-place", {}, "a value for each of: elbow"),
    ],
)
def test_a_malformed_protocol_is_refused_before_anything_moves(lab, name, changes, message):
    exosuit = lab("exosuit")
    with pytest.raises(BadInput, match=message):
        exosuit.run(name, changes)
    assert exosuit.rig.send("status")["state"] == "idle" and not list(exosuit.folder.glob("*.xdf"))


def test_the_six_conditions_and_the_list(lab):
    trials = lab("mr-orthosis").plan("six-conditions").trials
    assert len({(t.mode, t.load_kg) for t in trials if t.task == "tracking"}) == 6
    assert list(cli_json("protocol")) == list(shipped("protocol"))
    assert "[phases.rest]" in cli("protocol", "calibration", "--show").out
    assert "did you mean 'calibration'" in refused("protocol", "calibrate")


def test_against_the_daemon_with_prompts_on_lsl_and_a_safe_mode_on_sigterm(model_files, tmp_path):
    file = tmp_path / "mine.toml"
    file.write_text(
        'name = "mine"\n[phases.a]\ntask = "rest"\nmode = "position"\nduration_s = 0.2\n'
        'questions = ["<b>Well?</b>"]\n'
    )
    folder = ("--set", f"recording.folder={tmp_path}")
    with LiveDaemon("paddle", "--sim", "--model", model_files("paddle"), *folder) as daemon:
        events = daemon.inlet("events")
        daemon.wait_ticks(700)
        command = [CONTROLLERD, "protocol", file, "--json"]
        done = subprocess.run(command, input="4\n", capture_output=True, text=True)
        assert json.loads(done.stdout)["answers"][0]["answers"] == {"<b>Well?</b>": 4}, done.stderr
        prompts = [json.loads(text).get("prompt") for (text,) in events.pull_chunk(1)[0]]
        assert "Stay relaxed" in prompts and "Stay relaxed" in done.stderr
        with subprocess.Popen(
            [*command, "--set", "phases.a.duration_s=200"], stdin=subprocess.DEVNULL
        ) as run:
            wait_for(lambda: daemon.send("status")["mode"] == "position")
            daemon.wait_ticks(100)
            run.terminate()
        assert run.returncode == 1 and daemon.send("status")["mode"] == "transparent"
    assert len(list(tmp_path.glob("paddle-mine-*.xdf"))) == 2


def test_a_forearm_that_springs_off_its_stop_and_halts_is_no_sensor_fault():
    rig = SimulatedRig(with_simulator(load_profile("exoskeleton"), seed=522420018, take=2), None)
    station = Station(rig.send, rig.run)
    changes = {"fit": False, "phases.rest.duration_s": 6, "phases.tracking.candidates": 1}
    plan = prepare(load_protocol("calibration", changes), station, 0)
    operator = Scripted(("Get ready", "abort"))
    operator.present = False  # so that a fault ends the run, and does not pause it
    with pytest.raises(Failure, match="aborted"):
        conduct(plan, station, operator, record=False)
    assert rig.faults == [] and not operator.moments
