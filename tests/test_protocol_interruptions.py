"""Whatever interrupts a protocol, its recording and its summary say what really happened."""

import random
from pathlib import Path

import pytest

from controllerd.errors import Failure
from controllerd.protocols.guided import conduct
from controllerd.protocols.operator import Operator
from controllerd.protocols.runner import Station
from controllerd.recording.disk import DiskQueue
from controllerd.recording.session import load_session
from protocol_lab import Lab, Scripted
from support import refused

CURL = {"task": "tracking", "repeats": 1, "amplitudes_deg": [15], "speeds_deg_s": [70]}
CURL |= {"pause_s": 0.2}
BARE = CURL | {"mode": "transparent"}
LOADED = CURL | {"mode": "assist", "set": {"gain": 0.5}, "loads_kg": [2]}
TWO_LOADS = {"phases": {"bare": BARE, "loaded": LOADED}}
TWICE = {"phases": {"bare": BARE | {"repeats": 2}}}
LEVELS = {
    "phases.rest.duration_s": 0.5,
    "phases.mvc": {"task": "mvc", "pushes": 1, "push_s": 0.6, "rest_s": 0.2},
}


@pytest.fixture
def exosuit(models, tmp_path):
    return Lab("exosuit", models("exosuit"), tmp_path)


@pytest.fixture
def paddle(tmp_path):
    """Its calibration has only levels to fit, which is quick."""
    return Lab("paddle", None, tmp_path)


class Attentive(Scripted):
    """Goes on at every prompt once the script is over. The wearer takes a load as soon as asked."""

    def __init__(self, *moments):
        super().__init__(*moments)
        self.held_kg, self.carried = 0.0, set()

    def show(self, progress):
        prompt = progress["prompt"]
        if prompt.startswith("Take the"):
            self.held_kg = float(prompt.split()[2])
        elif prompt == "Put the load down":
            self.held_kg = 0.0
        elif prompt.startswith("Follow"):
            self.carried.add((progress["trial"], self.held_kg))
        self.act(progress)

    def act(self, progress):
        waiting = progress.get("waiting")
        if self.moments and self.moments[0][0] in f"{progress['prompt']}, {waiting}":
            Scripted.show(self, {"prompt": self.moments[0][0]})
        elif waiting == "resume":
            self.orders.put("resume")
        elif waiting == "answer":
            self.answers.put("3")


class Erratic(Attentive):
    """Gives a few orders at random, and most readily when a prompt is new or waits."""

    def __init__(self, seed):
        super().__init__()
        self.random, self.orders_left, self.last = random.Random(seed), 4, None

    def act(self, progress):
        moment = (progress["prompt"], progress.get("waiting"))
        chance = 0.002 if moment == self.last else 0.12
        if progress.get("waiting"):
            chance = 0.7
        self.last = moment
        if self.orders_left and self.random.random() < chance:
            self.orders_left -= 1
            for _ in range(self.random.choice([1, 1, 1, 2])):
                self.orders.put(self.random.choice(["redo", "redo", "pause", "resume"]))
        else:
            super().act(progress)


def history(lab):
    return [(n["trial"], n["status"]) for n in lab.notes("trial") if n["status"] != "began"]


def assert_filed_truly(plan, summary, operator):
    """Against the recording: every trial is filed once, and each go at it ran as it was planned."""
    session = load_session(Path(summary["recording"]))
    modes = session.header.about["modes"].split(",")
    usual_gain = gain = plan.site.laws["assist"]["settings"]["gain"]
    filed, began, cues = {}, None, []
    for event in session.events:
        note = event.get("details", {})
        if event["event"] == "set":
            gain = event["value"]
        elif event["event"] == "cue":
            cues.append(event)
        elif event["event"] in ("result", "answer") and "trial" in note:
            assert note["trial"] == began["details"]["trial"]
        elif note.get("status") == "began":
            assert began is None
            began, cues = event, []
            filed.pop(note["trial"], None)
        elif note.get("status") == "discarded":
            began = None
        elif note.get("status") == "ended":
            trial = plan.trials[note["trial"] - 1]
            assert note | {"status": "began"} == began["details"]
            assert (note["mode"], note["condition"]) == (trial.mode, trial.condition)
            assert [(c["trial"], c["prompt"], c.get("load_kg", 0)) for c in cues] == [
                (note["trial"], cue.prompt, trial.load_kg) for cue in trial.cues
            ]
            ran = session.control.between(began["time"] + 1e-4, event["time"] + 1e-4)
            assert {modes[int(code)] for code in ran["mode"]} <= {trial.mode}
            assert gain == trial.settings.get("gain", usual_gain)
            filed[note["trial"]], began = note, None
    assert list(filed) == list(range(1, len(plan.trials) + 1))
    assert summary["trials"] == len(plan.trials)
    curls = {(n, t.load_kg) for n, t in enumerate(plan.trials, 1) if t.task == "tracking"}
    assert operator.carried == curls


@pytest.mark.parametrize("moment", ["2 kg load, None", "2 kg load, resume"])
def test_redo_at_a_load_prompt_runs_the_trial_before_without_the_load(exosuit, moment):
    plan, operator = exosuit.plan("tracking", TWO_LOADS), Attentive((moment, "redo"))
    assert_filed_truly(plan, conduct(plan, exosuit.station, operator), operator)
    assert history(exosuit) == [(1, "ended"), (1, "ended"), (2, "ended")]


def test_redo_at_a_question_asks_again_and_in_a_pause_goes_back(exosuit):
    operator = Attentive(("B?", "redo"), ("A?", "pause"), ("paused", "redo"))
    asking = {"phases": {"bare": BARE | {"questions": ["A?", "B?"]}}}
    summary = exosuit.run("tracking", asking, operator)
    again = [(2, "discarded"), (2, "discarded"), (1, "ended"), (2, "ended")]
    assert history(exosuit) == [(1, "ended"), *again]
    assert [each["answers"] for each in summary["answers"]] == [{"A?": 3, "B?": 3}]


def test_a_load_that_was_picked_up_in_a_redone_trial_is_put_down_first(exosuit):
    cycle = {"task": "pick-and-place", "cycles": 1, "practice": 0, "reach_s": 0.6}
    cycle |= {"low_deg": [20], "high_deg": [35], "pause_s": 0.2}
    operator = Scripted(("Place low", "redo"), ("Put the load down", "abort"))
    with pytest.raises(Failure, match="aborted"):
        exosuit.run("tracking", {"phases": {"p": cycle}}, operator)


def test_redo_at_the_offer_of_a_model_says_that_it_is_too_late_and_loads_nothing(paddle):
    operator = Scripted(("Load this model?", "redo"), ("Load this model?", "abort"))
    operator.approves_models = True
    with pytest.raises(Failure, match="aborted"):
        paddle.run("calibration", LEVELS, operator)
    assert "none can be redone" in operator.news[-1]
    assert paddle.rig.send("status")["model"] is None


@pytest.mark.parametrize("seed", range(5))
def test_whatever_the_orders_every_trial_is_filed_once_as_what_it_was(exosuit, seed):
    phases = {"bare": BARE, "loaded": LOADED | {"questions": ["Well?"]}}
    plan, operator = exosuit.plan("tracking", {"phases": phases}), Erratic(seed)
    summary = conduct(plan, exosuit.station, operator)
    assert summary["redone"] > 0
    assert_filed_truly(plan, summary, operator)


@pytest.mark.parametrize("already_recording", [False, True])
@pytest.mark.parametrize("replaced", [False, True])
def test_a_stopped_recording_ends_the_protocol_and_nothing_is_fitted(
    paddle, already_recording, replaced
):
    send, other = paddle.rig.send, str(paddle.folder / "other.recording")

    def interfere():
        send("record", action="stop")
        if replaced:
            send("record", action="start", path=other)

    if already_recording:
        send("record", action="start")
    with pytest.raises(Failure, match="the recording was stopped"):
        paddle.run("calibration", LEVELS, Scripted(("Extend your", interfere)))
    status = send("status")
    assert (status["mode"], status["model"]) == ("transparent", None)
    assert (status["recording"] or {}).get("path") == (other if replaced else None)
    assert history(paddle) == [(1, "ended"), (2, "ended")]
    assert not list(paddle.folder.glob("*.json"))


def test_a_recording_that_is_stopped_after_the_last_trial_is_no_success(exosuit):
    operator = Operator()
    operator.clear = lambda: exosuit.rig.send("record", action="stop")
    exosuit.rig.send("record", action="start")
    with pytest.raises(Failure, match="the recording was stopped"):
        exosuit.run("tracking", {"phases": {"bare": BARE}}, operator)


def test_a_protocol_that_wants_no_recording_outlasts_one_and_does_not_name_it(exosuit):
    exosuit.rig.send("record", action="start")
    operator = Scripted(("Follow up", lambda: exosuit.rig.send("record", action="stop")))
    summary = exosuit.run("tracking", TWICE, operator, record=False)
    assert (summary["trials"], summary["recording"]) == (2, None)


def test_a_full_disk_pauses_the_protocol_until_it_is_mended(exosuit, monkeypatch):
    def fill():
        monkeypatch.setattr(DiskQueue, "problem", "No space left on device")

    operator = Attentive(
        ("Follow down", fill), ("No space", "resume"), ("No space", monkeypatch.undo)
    )
    assert exosuit.run("tracking", TWICE, operator)["trials"] == 2
    assert sum("No space left" in news for news in operator.news) == 2
    assert history(exosuit) == [(1, "discarded"), (1, "ended"), (2, "ended")]


def test_lost_samples_end_the_protocol(exosuit):
    lost = {"recorded": 5}  # from an earlier recording

    def send(command, **arguments):
        return exosuit.rig.send(command, **arguments) | {"dropped": dict(lost)}

    exosuit.station = Station(send, exosuit.rig.run)
    exosuit.rig.send("record", action="start")
    operator = Scripted(("Follow down", lambda: lost.update(recorded=6)))
    with pytest.raises(Failure, match="has lost samples"):
        exosuit.run("tracking", TWICE, operator)
    assert not operator.moments


def test_no_model_is_fitted_from_a_file_that_lags_behind_the_trials(paddle, monkeypatch):
    def lag():
        monkeypatch.setattr(DiskQueue, "put", lambda *_: True)

    paddle.rig.send("record", action="start")
    with pytest.raises(Failure, match="ends before the last trial"):
        paddle.run("calibration", LEVELS, Scripted(("Extend your", lag)))
    assert not list(paddle.folder.glob("*.json"))


@pytest.mark.parametrize(
    ("name", "person", "message"),
    [
        ("calibration", "", "person: String should have at least 1"),
        ("calibration", "x" * 61, "person: String should have at most 60"),
        ("tracking", "P07", "fits no model"),
    ],
)
def test_a_person_is_checked_before_the_daemon_is_asked_anything(name, person, message):
    assert message in refused("protocol", name, "--person", person)
