import json
import shutil
import signal
import tomllib
from collections import Counter
from itertools import pairwise

import numpy as np
import pytest
import pyxdf

from controllerd.errors import BadInput, Failure
from controllerd.myoprocessors.model import load_model
from controllerd.protocols.operator import Operator
from controllerd.shipped import find, shipped
from controllerd.study.appointments import at_the_daemon, in_simulation
from controllerd.study.design import latin_square
from controllerd.study.enrolment import described, enrol
from controllerd.study.folder import Study
from controllerd.study.new import conditions_in
from controllerd.study.planning import plan_condition, plan_of
from controllerd.study.room import site_of
from controllerd.study.visiting import run_visit
from protocol_lab import Scripted
from study_lab import HOSTILE, TWO, conditions_of, short_study, visit_killed_after
from support import cli_json, refused

ONE = '[conditions]\nfree = { mode = "transparent" }\n'
READY = ("ready?", "resume")


def events_in(recording):
    """Through pyxdf alone."""
    streams = pyxdf.load_xdf(recording, select_streams=[{"name": "controllerd-events"}])[0]
    return [json.loads(text) for (text,) in streams[0]["time_series"]]


def answering(*moments):
    operator = Scripted(*moments)
    for answer in ["2.5", HOSTILE] * 3:
        operator.answers.put(answer)
    return operator


@pytest.fixture(scope="module")
def calibrated_once(tmp_path_factory):
    """P01's visit, broken off as its first condition was to begin."""
    study = short_study(tmp_path_factory.mktemp("study"), ONE)
    with pytest.raises(Failure, match="aborted"):
        run_visit(in_simulation(study, "P01", {}), Scripted(READY, ("Hold", "abort")))
    return study.folder


@pytest.fixture
def calibrated(calibrated_once, tmp_path):
    shutil.copytree(calibrated_once, tmp_path, dirs_exist_ok=True)
    return Study(tmp_path)


@pytest.mark.parametrize("size", range(2, 10))
def test_each_condition_has_each_place_and_follows_each_other_equally_often(size):
    square = latin_square(size)
    times = len(square) // size
    assert times == 1 + size % 2
    for column in zip(*square, strict=True):
        assert Counter(column) == dict.fromkeys(range(size), times)
    followers = Counter(pair for row in square for pair in pairwise(row))
    assert len(followers) == size * (size - 1) and set(followers.values()) == {times}


def test_participants_take_the_rows_in_turn_and_a_rehearsal_takes_none_of_theirs(tmp_path):
    study = short_study(tmp_path, TWO + 'bare = { robot = "absent", order = "first" }\n')
    for code, simulated in (("Z9", False), ("S1", True), ("A1", False), ("M5", False)):
        enrol(study, described(study, code, {}, simulated))
    orders = {p.code: study.design.order(1, p.row)[:2] for p in study.participants()}
    first, second = ["bare", "free"], ["bare", "drag"]
    assert orders == {"Z9": first, "S1": first, "A1": second, "M5": first}
    shutil.rmtree(study.folder_of("A1"))
    assert described(study, "B2", {}, False).row == 2


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_visit_killed_at_random_moments_gives_each_trial_exactly_once(tmp_path, calibrated_once):
    study, rng, kills = short_study(tmp_path), np.random.default_rng(1), 0
    # Each sitting begins with 4 s of electrode check.
    while (code := visit_killed_after(tmp_path, "P01", rng.uniform(4.5, 10))) != 0:
        assert code == -signal.SIGKILL and kills < 20
        kills += 1
    conditions = conditions_of(study)
    calibration = list(conditions[0].folder.parent.glob("calibration-*/run-*.xdf"))
    assert kills >= 3 and len({path.parent for path in calibration}) == 1 < len(calibration)
    assert any(len(block.recordings()) > 1 for block in conditions)
    for block in conditions:
        assert [attempt.trial for attempt in block.counted()] == [1, 2, 3, 4]
        notes = [
            e["details"]
            for path in block.recordings()
            for e in events_in(path)
            if e["event"] == "trial"
        ]
        assert [note["trial"] for note in notes if note["status"] == "ended"] == [1, 2, 3, 4]
    assert cli_json("study", "visit", tmp_path, "P01", "--sim")["trials"] == 8


def test_every_interruption_is_filed_with_its_reason_and_costs_one_trial(calibrated):
    appointment = in_simulation(calibrated, "P01", {})
    send = appointment.station.send
    operator = answering(
        READY,
        ("Follow up", lambda: send("stop")),
        ("emergency stop", lambda: send("reset")),
        ("emergency stop", "resume"),
        ("Follow up", lambda: send("screen")),  # and never again
        ("screen has lost", "resume"),
        ("Follow down", "redo"),
    )
    (block,) = run_visit(appointment, operator).conditions
    reasons = [attempt.left_out for attempt in block.attempts() if attempt.left_out]
    for reason, word in zip(reasons, ["aborted", "emergency stop", "screen", "again"], strict=True):
        assert word in reason
    assert [attempt.trial for attempt in block.counted()] == [1, 2, 3, 4]
    answers = [(a.answer, a.ends, a.mode) for each in block.counted() for a in each.answers]
    assert answers == [(2.5, ["<b>No</b>", "Yes"], "transparent"), (HOSTILE, [], "transparent")]

    # A trial whose end is on the disk, but not all of its samples, is not done.
    recording = block.recordings()[-1]
    data = recording.read_bytes()
    recording.write_bytes(data[: data.index(b"}}", data.index(b'2, "status": "ended"')) + 2])
    assert [attempt.trial for attempt in block.counted()] == [1]


def test_nobody_works_with_the_model_of_someone_else(calibrated):
    appointment = in_simulation(calibrated, "P01", {})
    (own,) = calibrated.folder.rglob("model.json")
    other = calibrated.folder / "other.json"
    load_model(own).model_copy(update={"person": "P02"}).save(other)
    swap = ("Follow up", lambda: appointment.station.send("load", path=str(other)))
    with pytest.raises(Failure, match=r"loaded the model of P02 .*, and P01"):
        run_visit(appointment, Scripted(READY, swap))
    assert load_model(own).person == "P01" and not conditions_of(calibrated)[0].counted()
    shutil.copy(other, own)
    with pytest.raises(BadInput, match="not of P01"):
        run_visit(appointment, Operator())


def test_a_return_has_its_own_calibration_and_the_motors_wait_for_the_word(calibrated):
    conditions = ONE + 'bare = { robot = "absent", order = "first" }\n'
    conditions += 'again = { mode = "transparent", order = "last", rest_s = 0.3 }\n'
    study = short_study(calibrated.folder, conditions + "[[visits]]\n[[visits]]\n")
    run_visit(in_simulation(study, "P01", {}), Operator())
    appointment = in_simulation(study, "P01", {})
    operator = answering(READY, ("Take the robot off", "resume"), READY, ("left", "abort"))
    send = appointment.station.send
    operator.show_visit = lambda now: now["part"] == "again" and send("mode", name="idle")
    with pytest.raises(Failure, match="the rig left transparent"):
        run_visit(appointment, operator)
    assert appointment.station.send("status")["mode"] == "idle"

    bare, free, again = conditions_of(study, visit=1)
    assert (
        json.loads((bare.folder.parent / "calibration-1/plan.json").read_text())["name"]
        == "recalibration"
    )
    assert bare.is_finished() and free.is_finished() and not again.attempts()
    assert again.plan.trials == free.plan.trials + 1
    assert not [
        e for e in events_in(bare.recordings()[0]) if e["event"] == "mode" and e["mode"] != "idle"
    ]


def test_a_dead_electrode_ends_an_unattended_visit_before_any_work(tmp_path):
    study = short_study(tmp_path)
    rig = tmp_path / "rig.toml"
    rig.write_text(rig.read_text().replace("clip_mv = 2.45", "clip_mv = 0.001"))
    assert "check failed (triceps_long: " in refused(
        "study", "visit", tmp_path, "P01", "--sim", code=1
    )
    assert not list(study.folder.rglob("calibration-*"))


def test_a_daemon_must_be_set_up_for_the_participant(calibrated):
    daemon = in_simulation(calibrated, "P01", {}).station
    with pytest.raises(BadInput, match=r"--set wearer\.mass_kg=55\.0 --set wearer\.height_m=1\.75"):
        at_the_daemon(calibrated, "P02", {"mass_kg": 55.0}, daemon)
    with pytest.raises(BadInput, match="P01 has side = right"):
        at_the_daemon(calibrated, "P01", {"side": "left"}, daemon)
    for code, advice in (("p-01", "too like P01"), ("../P03", "no participant's code")):
        assert advice in refused("study", "visit", calibrated.folder, code, "--sim")
    assert [participant.code for participant in calibrated.participants()] == ["P01"]


def test_a_new_study_has_a_condition_for_each_mode_or_else_each_phase(tmp_path):
    new = ("study", "new", tmp_path / "mine", "--profile", "exosuit", "--protocol")
    assert "needs a planar robot" in refused(*new, "centre-out") and not list(tmp_path.iterdir())
    assert cli_json(*new, "tracking", "--visits", 2)["conditions"] == ["transparent", "assist"]
    assert "is a study already" in refused(*new, "tracking")
    assert len(Study(tmp_path / "mine").design.visits) == 2
    phases = tomllib.loads(find("protocol", "centre-out").read_text(encoding="utf-8"))["phases"]
    places = {name: found.get("order") for name, found in conditions_in(phases).items()}
    assert places == {"baseline": "first", "field": None, "washout": "last"}


def planned_template(name, folder):
    """Each condition's trials, without its rest."""
    shutil.copy(find("study", name), folder / "study.toml")
    study = Study(folder)
    site = site_of(in_simulation(study, "P01", {}).station)
    names = study.design.order(1, 1)
    return site, {n: plan_of(plan_condition(study, n, site, 0, True), site).trials for n in names}


def test_the_templates_are_the_published_experiments(tmp_path):
    assert list(shipped("study")) == ["exoskeleton", "exosuit", "manipulandum", "mr-orthosis"]
    site, trials = planned_template("exoskeleton", tmp_path)
    modes = [some[0].mode for some in trials.values()]
    assert modes == ["idle", "transparent", "assist-pi", "assist-gravity-pi"]
    for law in (site.laws[mode]["settings"] for mode in modes[2:]):
        assert min(law["assist_ki_per_s"]) > 0 == max(law["damping_nm_s_rad"])
    assert [cue.answer for t in trials["assist"][25:] for cue in t.cues] == ["continuous"] * 8

    powered = planned_template("exosuit", tmp_path)[1]["powered"]
    pairs = [(t.load_kg, t.condition["speed_deg_s"]) for t in powered]
    assert pairs != sorted(pairs) and list(Counter(pairs).values()) == [12] * 6

    trials = planned_template("manipulandum", tmp_path)[1]
    assert [len(some) / 36 for some in trials.values()] == [2, 7, 4]
    assert {t.cues[1].radius for some in trials.values() for t in some} == {0.005}

    trials = planned_template("mr-orthosis", tmp_path)[1]
    heavy = {some[0].settings["gain"] for some in trials.values() if some[0].load_kg == 4.6}
    assert heavy == {0.5, 1, 2} and {name[0] for name in trials} == set("123456")
